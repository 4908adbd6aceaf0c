namespace Esp.Core.Tests;

/// <summary>Each test does its work twice, and measures the second time.</summary>
public sealed class AllocationTests : GatewayTest
{
    [Theory, MemberData(nameof(Families))]
    public void Forwarding_allocates_nothing_on_any_path(int v)
    {
        Connect(v, s => s with { Tfc = new() { DummiesPerSecond = 100, RandomTiming = true } });
        Rig.Io.IsRecording = false;
        byte[][] lan = Framed(Lan,
        [
            Request(v), Request(v), Request(4, 1500), Request(6, 1500), Request(v).WithTtl(1),
            Packets.Ping(Host(v), LanAddress(v)),
            Packets.Syn(Host(v), Remote(v), [2, 4, 5, 180]), Packets.Datagram(Host(v), Stranger(v)), Request(v)[..30],
        ]);
        byte[][] Arrivals(ulong first) => Framed(Wan,
        [
            In.Protect(Response(v), first), In.Protect(Response(v), first),
            In.Protect(Response(v), first + 1).Flipped(^1),
            .. In.Protect(Response(v), first + 2).Fragments(64),
            In.Protect(Packets.Ping(Remote(v), LanAddress(v)), first + 3),
            In.Protect(Packets.Datagram(Remote(v), Host(v) + "2"), first + 4), Out.Protect(Response(), 1), Response(v),
            Packets.TooBig(Router(v), Out.Protect(Request(), 1), 1400),
        ]);

        Assert.Equal(0, SecondTime(round =>
        {
            byte[][] wan = Arrivals(1 + (10 * (ulong)round));
            return () =>
            {
                Rig.Run(0, Lan, lan);
                Rig.Run(0, Wan, wan);
                Rig.Wait(5 * Second);
            };
        }));
        Assert.Equal(8UL, Rig.Counters.Decrypted);
        Assert.Equal(9, Rig.TakeDrops().Length);
    }

    [Fact]
    public void Changes_and_maintenance_allocate_nothing()
    {
        object[] entries =
        [
            In, Out.With(s =>
                s with { Soft = new(1, 0, 0) }) with { Keys = TestSa.KeysFor(Cipher.AesCbc, Integrity.HmacSha1) },
            new TestPolicy { Protocol = Udp, LocalPorts = [new(1, 2)] },
            new TestPolicy("icmp") { Protocol = 1, MessageTypes = new(0, 9) },
            Changes.Route(Remote(), Wan, Router()), Changes.Neighbor("198.18.0.9", Lan, HostMac),
        ];
        byte[] put = Changes.Of(entries), delete = Changes.Of(entries.Select(entry => new Deletion(entry)));
        Gateway gateway = Rig.Gateway;
        Assert.Equal(0, SecondTime(_ => () =>
        {
            gateway.Database.Apply(put, 0);
            gateway.Database.Apply(put, 0);
            gateway.Maintain(2 * Second);
            gateway.Database.Apply(delete, 0);
        }));
    }

    [Fact]
    public void Ten_thousand_SAs_are_not_ten_thousand_objects()
    {
        byte[] put = Changes.Of(Enumerable.Range(0, 10_000).Select(i => TestSa.Inbound(4, 0x1000 + (uint)i)));
        Database database = Rig.Gateway.Database;
        Assert.InRange(Allocated(() => database.Apply(put, 0)), 0, 10_000);
    }

    private static byte[][] Framed(int port, byte[][] packets) => [.. packets.Select(ip => Packets.Frame(port, ip))];

    private static long SecondTime(Func<int, Action> prepare)
    {
        prepare(0)();
        return Allocated(prepare(1));
    }

    private static long Allocated(Action action)
    {
        long before = GC.GetAllocatedBytesForCurrentThread();
        action();
        return GC.GetAllocatedBytesForCurrentThread() - before;
    }
}
