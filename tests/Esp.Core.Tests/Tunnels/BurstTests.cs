using CsCheck;

namespace Esp.Core.Tests;

/// <summary>The fast paths take runs of plain packets, and must hand over at each rare one without a trace.</summary>
public sealed class BurstTests : GatewayTest
{
    private static readonly TestSa[] Outs = Variants(TestSa.Outbound), Ins = Variants(TestSa.Inbound);

    [Fact]
    public void A_mixed_burst_has_the_outcome_of_its_packets_one_by_one()
    {
        var runs = Gen.Select(Gen.Int[0, Outs.Length - 1], Seeded.OneOf(4, 6), Gen.Int[0, 17], Gen.Int[1, 4]);
        (int Sa, int Version, int Kind)[] plan = [.. Seeded.Cases(runs, 600)
            .SelectMany(run => Enumerable.Repeat((run.Item1, run.Item2, run.Item3), run.Item4))];
        byte[][] lan = [.. plan.Select((p, i) => Inner(Host(p.Version), RemoteOf(p.Sa, p.Version), p.Kind, i))];
        byte[][] wan = [.. plan.Select((p, i) => Arrival(p.Sa, p.Version, p.Kind, i))];

        List<string> singly = Outcome(lan, wan, burstSize: 1);
        Assert.Equal(singly, Outcome(lan, wan, burstSize: Burst.Size));
        Assert.Equal(singly, Outcome(lan, wan, burstSize: 5));
        Assert.True(singly.Count > plan.Length);
    }

    private static TestSa[] Variants(Func<int, uint, TestSa> make) =>
    [
        .. ((TestSa[])
        [
            make(4, 0x100), make(6, 0x101).With(s => s with { Esn = true }),
            make(6, 0x102).With(s => s with { UdpSourcePort = 4500, UdpDestinationPort = 4500 }),
            make(4, 0x103) with { Keys = TestSa.KeysFor(Cipher.AesCbc, Integrity.HmacSha256) },
            make(4, 0x104).With(s => s with { Hard = new(0, 0, 100) }),
            make(4, 0x105).With(s => s with { Tfc = new() { PadTo = 300 } }),
        ]).Select((sa, i) => sa with { Connection = $"c{i}" }),
    ];

    private static string RemoteOf(int sa, int version) => version == 4 ? $"198.19.0.{sa}" : $"2001:db8:19::{sa}";

    private static byte[] Inner(string from, string to, int kind, int index) => kind switch
    {
        0 => Packets.Syn(from, to, [2, 4, 5, 180]),
        1 => Packets.Datagram(from, to).Fragment(0, 16),
        2 => Packets.Datagram(from, to)[..^1],
        3 => Packets.Datagram(from, Stranger(from.Contains(':') ? 6 : 4)),
        4 => Packets.Datagram(from, to, 84, 23, 23),
        _ => Packets.Datagram(from, to, 60 + (index % 200)).WithTrafficClass(kind),
    };

    private static byte[] Arrival(int sa, int version, int kind, int index)
    {
        // Kind 5 comes from another connection's host, 6 may be a replay and 7 is forged. The SA that expires gets
        // neither of the last two, because two reasons for the drop would be right.
        kind = sa == 4 && kind is 6 or 7 ? 11 : kind;
        byte[] inner = Inner(RemoteOf(kind == 5 ? sa ^ 1 : sa, version), Host(version), kind, index);
        byte[] esp = Ins[sa].Protect(inner, (ulong)(kind == 6 ? index & ~1 : index) + 1);
        return kind switch { 7 => esp.Flipped(^1), 8 or 10 => esp.WithTrafficClass(3), 9 => inner, _ => esp };
    }

    private static string Describe(SentFrame frame)
    {
        Assert.True(frame.Ip.HasValidHeader());
        if (frame.Port != Wan)
            return Convert.ToHexString(frame.Bytes);
        Assert.True(frame.Ip.Protocol() != Udp || frame.Ip.HasValidPayload());
        string inner = Convert.ToHexString(Outs[frame.Ip.Spi() - 0x100].Open(frame.Ip).Payload);
        return $"{frame.To} {frame.Ip.Spi()} {frame.Ip.Sequence()} {frame.Ip.TrafficClass()} {inner}";
    }

    /// <summary>What left, in order, then the drops and each SA's totals.</summary>
    private List<string> Outcome(byte[][] lan, byte[][] wan, int burstSize)
    {
        Rig = new();
        Rig.Apply([.. Outs, .. Ins, .. Outs.Select((sa, i) =>
            new TestPolicy(sa.Connection) { Connection = sa.Connection, Remote = [RemoteOf(i, 4), RemoteOf(i, 6)] })]);
        Rig.Apply(new TestPolicy("ban", PolicyAction.Discard, 1)
        {
            Remote = [RemoteOf(0, 4)],
            Protocol = Udp,
            LocalPorts = [new(23, 23)],
        });
        SentFrame[] sent =
            [.. lan.Chunk(burstSize).SelectMany(Rig.FromLan), .. wan.Chunk(burstSize).SelectMany(Rig.FromWan)];
        Assert.Empty(Rig.BufferFaults());
        return
        [
            .. sent.Select(Describe), .. Rig.TakeDrops().Select(drop => $"{drop}"),
            .. Outs.Concat(Ins).Select(Rig.StatusOf).Select(status => $"{status.Packets} {status.Bytes}"),
        ];
    }
}
