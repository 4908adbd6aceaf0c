using Esp.Sap;

namespace Esp.Control;

/// <summary>Makes an owner's packets. One thread at a time.</summary>
internal sealed class GroupPackets(Settings settings)
{
    private ushort _hash = (ushort)Random.Shared.Next();

    /// <summary>Where the owner announces, and from which address.</summary>
    /// <exception cref="FailureException">The configuration has changed since the group was put.</exception>
    public (Port Port, Address Host) OriginOf(GroupSettings group) =>
        settings.Ports.FirstOrDefault(port => port.Name == group.Owner!.Port) is { Side: Side.Unprotected } port
        && Datagrams.SourceOf(port, group.Address) is { } host
            ? (port, host)
            : throw new FailureException($"its port is gone, or has no IPv{group.Address.Version} address");

    /// <summary>The key pair for each member, and then the SAs under it, so that one round is enough to join.</summary>
    public List<byte[]> Round(Group group)
    {
        Address host = OriginOf(group.Settings).Host;
        SapWriter writer = WriterOf(group, host) with { Compresses = true, Timeout = group.Keying!.Expires };
        return
        [
            .. group.Settings.Owner!.Members.Select(member =>
                For(member.PublicKey, GroupSdp.OfKeyPair(group, host, member))),
            For(group.KeyPair!, GroupSdp.OfKeys(group, host)),
        ];

        byte[] For(KeyText recipient, Payload payload) =>
            (writer with { Recipient = recipient.Key, Hash = NextHash() }).Announce(payload);
    }

    /// <summary>Not encrypted, so that it also reaches a member that lacks the key pair.</summary>
    public byte[] Deletion(Group group)
    {
        Address host = OriginOf(group.Settings).Host;
        return (WriterOf(group, host) with { Hash = NextHash() }).Delete(GroupSdp.Origin(group, host));
    }

    private ushort NextHash() => _hash = (ushort)((_hash % ushort.MaxValue) + 1);

    private SapWriter WriterOf(Group group, Address host)
    {
        SapKey signer = group.Settings.PrivateKey.Key;
        var writer = new SapWriter(host.ToIPAddress())
        {
            Dialect = group.Settings.Owner!.Header,
            Choice = new(new(settings.AllowLegacyAlgorithms)),
            Signer = signer,
        };
        // The certificate goes along if it fits, so that members need not be told when it is renewed. The margin is for
        // the frame, and for a signature that comes out longer another time.
        var trial = new SapPacket(writer.Dialect, writer.Origin, 1);
        return writer with
        {
            IncludesCertificate = signer.Format == KeyFormat.Cms
                && signer.Sign(trial, withCertificate: true, writer.Choice).Length <= Subheader.MaxBytes - 16,
        };
    }
}
