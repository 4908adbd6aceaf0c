using System.Net;

namespace Esp.Core.Tests;

/// <summary>
/// The networks of the generated tests, numbered alike in both families. Port n is on network n and has host 1. Ports 1
/// and 4 are unprotected, and networks from 256 up lie beyond them.
/// </summary>
internal sealed record Site(int[] Mtus)
{
    public const int PortCount = 5, OtherWan = 4, RouterHost = 200;

    public static readonly int[] ProtectedPorts = [0, 2, 3], UnprotectedPorts = [Wan, OtherWan];
    public static readonly int[] InsideNetworks = [0, 2, 3, 8, 10], OutsideNetworks = [256, 257, 258];

    /// <summary>It holds only the addresses of routers, behind port 0.</summary>
    public const int TransitNetwork = 9;

    /// <summary>
    /// Network, port, and the router's host on that port. All else takes the default route of port 1.
    /// </summary>
    private static readonly (int Network, int Port, int Via)[] Routes =
        [(8, 0, RouterHost), (TransitNetwork, 0, RouterHost), (10, 2, RouterHost), (258, 4, 2), (130, 4, 2)];

    private static readonly int[] Versions = [4, 6];

    public static string AddressIn(int version, int network, int host) => version == 4
        ? $"198.{18 + (network / 256)}.{network % 256}.{host}"
        : $"{IPAddress.Parse($"2001:db8:{network:x}::{host:x}")}";

    /// <summary>The prefix that holds the same hosts in either family as an IPv4 one of this length does.</summary>
    public static string PrefixAround(int version, int network, int host, int length)
    {
        if (version == 6)
            length = length switch { 0 => 0, < 24 => length + 24, 24 => 64, _ => length + 96 };
        return $"{PrefixOf($"{AddressIn(version, network, host)}/{length}").Network}";
    }

    public static int VersionOf(string address) => address.Contains(':') ? 6 : 4;

    public static bool IsGroup(string address) => address == Group(VersionOf(address));

    public static int VlanOf(int port) => port >= 3 ? port * 10 : 0;

    public static bool IsProtected(int port) => ProtectedPorts.Contains(port);

    /// <summary>This one host never answers ARP or neighbour discovery.</summary>
    public static bool IsSilent(string address) => address == AddressIn(VersionOf(address), 3, 130);

    public static int? PortThatOwns(string address) =>
        Enumerable.Range(0, PortCount).Cast<int?>()
            .FirstOrDefault(port => AddressIn(VersionOf(address), port!.Value, 1) == address);

    /// <summary>The port and the next hop of the longest route, on either side.</summary>
    public static (int Port, string NextHop) RouteTo(string address)
    {
        int version = VersionOf(address);
        bool Holds(int network) =>
            IPNetwork.Parse(PrefixAround(version, network, 0, 24)).Contains(IPAddress.Parse(address));
        for (int port = 0; port < PortCount; port++)
        {
            if (Holds(port))
                return (port, address);
        }
        (_, int exit, int via) = Routes.FirstOrDefault(route => Holds(route.Network), (Network: 0, Port: Wan, Via: 2));
        return (exit, AddressIn(version, exit, via));
    }

    /// <summary>As the neighbour on a port sends an IP packet.</summary>
    public static byte[] FrameFor(int port, byte[] ip)
    {
        byte[] frame = Packets.Frame(port, ip);
        if (IsGroup(ip.Destination()))
            frame = frame.With(0, Convert.FromHexString(GroupMac(ip.Version())));
        return VlanOf(port) == 0 ? frame : [.. frame[..12], 0x81, 0, .. Be16(VlanOf(port)), .. frame[12..]];
    }

    public Rig Build(bool usesFastLoops, CryptoDevice[] devices)
    {
        Rig rig = new([.. Enumerable.Range(0, PortCount).Select(PortOf)], devices: devices,
            usesFastLoops: usesFastLoops);
        rig.Apply(Versions.SelectMany(NextHops));
        return rig;
    }

    private static IEnumerable<object> NextHops(int version)
    {
        foreach ((int network, int port, int via) in Routes)
            yield return Changes.Route(PrefixAround(version, network, 0, 24), port, AddressIn(version, port, via));
        for (int port = 0; port < PortCount; port++)
        {
            foreach (int host in (int[])[2, 130, RouterHost])
            {
                if (!IsSilent(AddressIn(version, port, host)))
                    yield return Changes.Neighbor(AddressIn(version, port, host), port, $"020000000{port}{host:x2}");
            }
        }
    }

    private PortSpec PortOf(int port) => Rig.Port(port, IsProtected(port) ? Side.Protected : Side.Unprotected,
        Mtus[port], VlanOf(port), $"{AddressIn(4, port, 1)}/24", $"{AddressIn(6, port, 1)}/64");
}
