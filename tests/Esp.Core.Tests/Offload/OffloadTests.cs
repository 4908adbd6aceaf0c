namespace Esp.Core.Tests;

public sealed unsafe class OffloadTests : GatewayTest
{
    private readonly TestDevice _device = new();

    public OffloadTests() => Rig = new(devices: [_device]);

    private Pipeline Worker => Rig.Gateway.Pipelines[0];

    [Fact]
    public void Packets_keep_their_order_whoever_ciphers_them_and_whenever()
    {
        Connect();
        _device.Declines = sequence => sequence % 3 == 0;
        byte[][] requests = [.. Enumerable.Range(0, 90).Select(i => Request(size: 60 + i))];
        byte[][] responses = [.. Enumerable.Range(0, 90).Select(i => Response(size: 60 + i))];

        SentFrame[] sent = Rig.FromLan(requests);
        SentFrame[] delivered = Rig.FromWan([.. responses.Select((inner, i) => In.Protect(inner, (ulong)i + 1))]);

        Assert.Equal(requests.Select(inner => inner.Forwarded()), sent.Select(frame => Out.Open(frame.Ip).Payload));
        Assert.Equal(responses.Select(inner => inner.Forwarded()), delivered.Select(frame => frame.Ip));
        Assert.Equal(120, _device.Completed);
    }

    [Fact]
    public void A_burst_is_held_until_a_slow_device_has_done_its_last_job()
    {
        Connect();
        Start(Request(), Request(), Request());

        for (int job = 0; job < 3; job++, _device.Allowance++)
            Assert.False(Worker.AreCiphersDone(Worker.OwnBurst));

        Assert.True(Worker.AreCiphersDone(Worker.OwnBurst));
        Assert.Empty(Rig.Io.TakeSent());
        Rig.FinishStarted(0);
        Assert.Equal([1u, 2u, 3u], Rig.Io.TakeSent().Select(frame => frame.Ip.Sequence()));
    }

    [Fact]
    public void Deleting_an_SA_waits_for_its_jobs()
    {
        Connect();
        Start(Request());
        View before = Rig.Gateway.View;
        Thread deletion = new(() => Rig.Apply(new Deletion(Out)));

        deletion.Start();
        while (Rig.Gateway.View == before)
            Thread.Yield();

        Assert.Equal((true, 2), (deletion.IsAlive, _device.Sessions));
        _device.Allowance = 1;
        Rig.FinishStarted(0);
        deletion.Join();
        AssertProtected(Request(), Rig.Io.TakeSent());
        Assert.Equal(1, _device.Sessions);
    }

    [Theory]
    [InlineData(84, 1)]
    [InlineData(1500, 2)]
    public void What_a_device_fails_to_seal_does_not_leave(int size, int fragments)
    {
        Connect();
        _device.Fails = sequence => sequence == 2;

        SentFrame[] sent = Rig.FromLan(Request(size: size), Request(size: size), Request(size: size));

        Assert.Equal(2 * fragments, sent.Length);
        Assert.All(sent, frame => Assert.Equal(-1, frame.Bytes.AsSpan().IndexOf(Secret)));
        AssertDrops((DropReason.Device, 1));
    }

    [Fact]
    public void What_a_device_fails_to_open_moves_no_window()
    {
        Connect();
        _device.Fails = _ => true;
        AssertDropped(DropReason.Integrity, Rig.FromWan(In.Protect(Response(), 5000)));

        _device.Fails = _ => false;

        AssertDelivered(Response(), Rig.FromWan(In.Protect(Response(), 1)));
    }

    [Fact]
    public void An_SA_without_room_says_so_and_moves_in_when_it_is_put_again()
    {
        _device.Room = 1;
        Connect();
        AssertProtected(Request(), Rig.FromLan(Request()));
        Assert.Equal(((Rig.Gateway.Ciphers.Name, TestDevice.Full), 0), (PlaceOf(Out), _device.Completed));

        _device.Room = 2;
        Rig.Apply(In, Out);

        Assert.Equal(2u, Only(Wan, Rig.FromLan(Request())).Sequence());
        Assert.Equal((("test device", ""), 2, 1), (PlaceOf(Out), _device.Sessions, _device.Completed));
    }

    [Fact]
    public void An_abandoned_change_gives_its_sessions_back()
    {
        Connect();
        Rig.Gateway.Database.Prepare(Changes.Of(Out, TestSa.Outbound(spi: 0x1002)), Rig.Now);
        Assert.Equal(3, _device.Sessions);

        Rig.Gateway.Database.Abandon();

        Assert.Equal(2, _device.Sessions);
        AssertProtected(Request(), Rig.FromLan(Request()));
    }

    private protected override void CleanUp() => Assert.Equal(0, _device.Sessions);

    private void Start(params byte[][] packets)
    {
        _device.Allowance = 0;
        Rig.Prepare(0, Lan, [.. packets.Select(ip => Packets.Frame(Lan, ip))]);
        Worker.StartCiphers(Worker.OwnBurst);
    }

    private (string Engine, string Why) PlaceOf(TestSa sa)
    {
        SaStatus status = default;
        Rig.Gateway.Offloads.Describe((Sa*)Rig.Gateway.Sas.Find(new(sa.Id)), ref status);
        return (status.Engine.ToString(), status.Fallback.ToString());
    }
}
