using static Esp.Core.Tests.FrameTrial;
using static Esp.Core.Tests.Packets;
using static Esp.Core.Tests.StepKind;

namespace Esp.Core.Tests;

/// <summary>Well-formed traffic of every kind, for mutation to start from.</summary>
internal static class Seeds
{
    public static Step[][] All { get; } = [.. Of(4), .. Of(6), .. Others()];

    private static IEnumerable<Step[]> Of(int v)
    {
        string transportHost = v == 4 ? TransportHost4 : TransportHost6;
        int transportSa = v == 4 ? TransportIpv4 : TransportIpv6;
        foreach (byte[] ip in Traffic(Host(v), Remote(v)).Concat(Traffic(Host(v), transportHost)))
            yield return [new(LanPacket, ip)];
        foreach (byte[] ip in Traffic(Remote(v), Host(v)))
            yield return [new(Protected, ip, ip.Length % 3)];

        yield return [new(LanFrame, Frame(Lan, Request(v))), new(WanFrame, Frame(Wan, Response(v)))];
        yield return [new(Plaintext, [.. Response(v), 1, 2, 2, (byte)(v == 4 ? 4 : 41)], v / 6)];
        yield return [new(Plaintext, [.. Response(v).Payload(), 1, 2, 2, Udp], transportSa)];
        yield return [new(Protected, Syn(transportHost, Host(v), [2, 4, 5, 180]), transportSa)];
        yield return [new(ProtectedInFragments, Response(v), v / 6),
            new(ProtectedInFragments, Response(v), transportSa)];
        yield return [new(Protected, Ping(Remote(v), LanAddress(v))), new(WanPacket, Ping(Router(v), WanAddress(v)))];
        yield return [new(WanPacket, Sas[v / 6].Protect(Response(v), 1 << 30).Flipped(^1)), new(Pause, [], 1)];
        yield return [new(WanPacket,
            TooBig(Router(v), TestSa.Outbound(v, v == 4 ? 0x1001u : 0x1004).Protect(Request(), 1), 1300))];
        yield return [new(LanPacket, Packets.Datagram(Host(v), Stranger(v), 84, 1000, 53))];
        yield return InFragments(WanPacket, Packets.Datagram(Stranger(v), Host(v), 100, 53, 1000));
        yield return InFragments(LanPacket, Packets.Datagram(Host(v), transportHost, 100));
        yield return InFragments(LanPacket, Ping(Host(v), LanAddress(v), 60));
        yield return InFragments(Protected, Ping(Remote(v), LanAddress(v), 60));
        yield return InFragments(Protected, Syn(Remote(v), Host(v), new byte[40]));
    }

    private static IEnumerable<Step[]> Others() =>
    [
        [new(Protected, Packets.Datagram(Remote(), "198.18.0.9")), new(LanFrame, ArpFrame(2, "198.18.0.9"))],
        [new(LanFrame, ArpFrame(1, "198.18.0.8")), new(Pause, [], 31)],
        [
            new(Protected, Packets.Datagram(Remote(6), "2001:db8::9")),
            new(LanPacket, Discovery(136, "2001:db8::9", LanAddress(6), "2001:db8::9", HostMac)),
        ],
        [new(WanPacket, Discovery(135, Router(6), "ff02::1:ff00:1", WanAddress(6), RouterMac))],
        [new(WanPacket, Ip(Router(), "224.0.0.1", 2, [0x11, 10, .. new byte[10]]).WithTtl(1)), new(Pause, [], 8)],
        [new(WanPacket, Packets.Icmp("fe80::2", "ff02::1", 130, 0, 0, new byte[16]).WithTtl(1)), new(Pause, [], 8)],
        [new(WanPacket, Packets.Datagram(Peer(), WanAddress(), [0xFF], 4500, 4500))],
        [new(Protected, Packets.Datagram(GroupSource, Group()), 3), new(Plaintext, [0, 0, 0, 59])],
        [new(LanPacket, Packets.Datagram(Host(), PacedHost)), new(Pause, [], 1)],
    ];

    private static byte[][] Traffic(string from, string to)
    {
        byte[] plain = Packets.Datagram(from, to);
        return
        [
            plain.WithTtl(1), Packets.Datagram(from, to, 1290), Syn(from, to, [1, 2, 4, 5, 180, 3, 3, 7]),
            TooBig(from, Packets.Datagram(to, from), 1280),
            plain.Version() == 4 ? plain.WithOptions(1, 7, 3, 4, 0x94, 4, 0, 0)
                : plain.WithExtensions(0, 60, 43, 44, 60),
        ];
    }

    private static Step[] InFragments(StepKind kind, byte[] ip) =>
        [.. ip.Fragments(32).Select(part => new Step(kind, part))];

    private static byte[] ArpFrame(int operation, string sender) =>
        Frame("ffffffffffff", HostMac, 0x0806, Packets.Arp(operation, HostMac, sender, LanAddress()));
}
