using System.Text.Json;

namespace Esp.Control;

/// <summary>Addresses and UDP ports for an SA. What is null stays as it is.</summary>
/// <param name="IsInUdp">False for raw ESP.</param>
internal sealed record SaEnds(
    Address? Source, Address? Destination, bool? IsInUdp, int? SourcePort, int? DestinationPort)
{
    public const int NatTraversalPort = 4500;

    public static readonly string[] Names = ["source", "destination", "udp"];

    public static SaEnds Read(Members ends)
    {
        Field? udp = ends["udp"];
        Members? ports = udp is null or { Kind: JsonTokenType.False or JsonTokenType.True }
            ? null
            : udp.Object("sourcePort", "destinationPort");
        return new(ends["source"]?.Address(), ends["destination"]?.Address(),
            udp is null ? null : udp.Kind != JsonTokenType.False,
            ports?["sourcePort"]?.Integer(1, ushort.MaxValue), ports?["destinationPort"]?.Integer(1, ushort.MaxValue));
    }

    public SaSettings ApplyTo(SaSettings sa)
    {
        bool isInUdp = IsInUdp ?? sa.UdpSourcePort != 0;
        return sa with
        {
            Source = Source ?? sa.Source,
            Destination = Destination ?? sa.Destination,
            UdpSourcePort = Port(SourcePort, sa.UdpSourcePort),
            UdpDestinationPort = Port(DestinationPort, sa.UdpDestinationPort),
        };

        ushort Port(int? wanted, int old) => (ushort)(isInUdp ? wanted ?? (old == 0 ? NatTraversalPort : old) : 0);
    }

    /// <summary>Puts the SA again with these ends and its own keys, so that its numbers go on.</summary>
    public Sa Move(Batch batch, Sa sa)
    {
        KeyMaterial keys = sa.Keys;
        return SaText.Put(batch, sa with { Settings = ApplyTo(sa.Settings) }, keys.KeyAndSalt, keys.IntegrityKey);
    }
}
