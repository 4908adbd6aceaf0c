namespace Esp.Core.Tests;

/// <summary>A second thread forwards all the while.</summary>
public sealed class ConcurrentChangeTests : GatewayTest
{
    private const int Rounds = 150;

    [Fact]
    public void No_packet_sees_half_of_a_transaction()
    {
        // Each round replaces policy, connection and SAs under new ids. Half of one would drop, or pass in the clear.
        Rig.Apply([new TestPolicy("rest", PolicyAction.Bypass, 2000), .. Generation(0)]);
        (SentFrame[] sent, int offered) = ForwardDuring(round =>
            Rig.Apply([.. Generation(round - 1).Select(entry => new Deletion(entry)), .. Generation(round)]));

        uint[] spis = [.. sent.Where(frame => frame.Port == Wan).Select(frame => frame.Ip.Spi())];
        Assert.Equal((offered, 2 * offered), (spis.Length, sent.Length));
        Assert.Equal(spis.Order(), spis);
        Assert.All(sent.Where(frame => frame.Port == Wan),
            frame => Assert.Equal(Request().Forwarded(), TestSa.Outbound(4, frame.Ip.Spi()).Open(frame.Ip).Payload));

        object[] Generation(int i) =>
        [
            new TestPolicy($"p{i}") { Connection = $"c{i}", Remote = [$"198.19.0.0/{20 + (i % 9)}"] },
            TestSa.Outbound(4, 0x1000 + (uint)i) with { Connection = $"c{i}" },
            In with { Id = $"in{i}", Connection = $"c{i}" },
        ];
    }

    [Fact]
    public void Rekeying_and_growing_tables_lose_nothing_Cilium_44335()
    {
        Rig.Apply(In, TestSa.Outbound(4, 0x1000), new TestPolicy());
        (SentFrame[] sent, int offered) = ForwardDuring(round =>
        {
            Rig.Apply(TestSa.Inbound(4, 0x3000 + (uint)round), In, new TestPolicy());
            Rig.Apply(TestSa.Outbound(4, 0x1000 + (uint)round), Changes.Route("0.0.0.0/0", Wan, Router()));
            Rig.Apply(new Deletion(TestSa.Outbound(4, 0x1000 + (uint)round - 1)),
                Changes.Neighbor(Host(), Lan, HostMac));
        });
        Assert.Equal(offered, sent.Count(frame => frame.Port == Wan && frame.Ip.Protocol() == EspProtocol));
        Assert.Equal(offered, sent.Count(frame => frame.Port == Lan));
    }

    [Fact]
    public void Two_workers_on_one_SA_share_no_number_and_no_IV()
    {
        Rig = new(workers: 2);
        Connect();
        byte[][] burst = [.. Enumerable.Repeat(Packets.Frame(Lan, Request()), 7)];
        Parallel.For(0, 2, worker =>
        {
            for (int i = 0; i < 2000; i++)
                Rig.Run(worker, Lan, burst);
        });
        SentFrame[] sent = Rig.Io.TakeSent();
        Assert.Equal(Enumerable.Range(1, 28_000), sent.Select(frame => (int)frame.Ip.Sequence()).Order());
        Assert.Equal(28_000, sent.Select(frame => frame.Ip.Iv()).Distinct().Count());
        Assert.Equal(28_000UL, Rig.StatusOf(Out).Packets);
    }

    [Fact]
    public async Task A_change_waits_for_the_burst_that_uses_the_old_key()
    {
        Connect();
        View before = Rig.Gateway.View;
        Rig.Prepare(0, Lan, [Packets.Frame(Lan, Request())]);
        Task deletion = Task.Run(() => Rig.Apply(new Deletion(Out)), TestContext.Current.CancellationToken);
        SpinWait.SpinUntil(() => Rig.Gateway.View != before || deletion.IsCompleted);
        bool hasWaited = !deletion.IsCompleted;
        Rig.Finish(0);
        await deletion;

        Assert.True(hasWaited);
        AssertProtected(Request(), Rig.Io.TakeSent());
        AssertDropped(DropReason.NoSa, Rig.FromLan(Request()));
    }

    /// <summary>Returns what was sent, and how many packets were offered on each side.</summary>
    private (SentFrame[] Sent, int Offered) ForwardDuring(Action<int> change)
    {
        Rig rig = Rig;
        byte[] request = Packets.Frame(Lan, Request());
        int offered = 0, round = 1;
        Thread worker = new(() =>
        {
            // It rests where the control thread is slow, so that a busy machine does not make the test long.
            for (int now; (now = Volatile.Read(ref round)) <= Rounds; Thread.Yield())
            {
                if (offered >= now * 40)
                    continue;
                rig.Run(0, Lan, request);
                rig.Run(0, Wan, Packets.Frame(Wan, In.Protect(Response(), (ulong)offered + 1)));
                Interlocked.Increment(ref offered);
            }
        });
        worker.Start();
        try
        {
            for (; round <= Rounds; Interlocked.Increment(ref round))
            {
                SpinWait.SpinUntil(() => Volatile.Read(ref offered) > (round - 1) * 40);
                change(round);
            }
        }
        finally
        {
            Volatile.Write(ref round, Rounds + 1);
            worker.Join();
        }
        return (rig.Io.TakeSent(), offered);
    }
}
