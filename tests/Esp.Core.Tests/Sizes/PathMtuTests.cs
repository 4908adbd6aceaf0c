namespace Esp.Core.Tests;

public sealed class PathMtuTests : GatewayTest
{
    [Theory]
    [InlineData(4, 1346)]
    [InlineData(6, 1326)]
    public void A_path_MTU_is_learned_passed_on_and_forgotten(int outer, int inner)
    {
        Connect(outer);
        Assert.Empty(Report(1400));
        Assert.Equal((EventKind.PathMtu, 1400), Rig.TakeEvents().Select(e => (e.Kind, e.Mtu)).Single());
        Assert.Equal(1400, Only(Wan, Rig.FromLan(Request(4, inner).WithDf())).Length);
        Assert.Equal(inner, Only(Lan, Rig.FromLan(Request(4, inner + 1).WithDf())).Payload().U16(6));
        AssertDrops((DropReason.TooBig, 1));

        Rig.Wait(610 * Second, 5 * Second);
        AssertProtected(Request(4, 1420).WithDf(), Rig.FromLan(Request(4, 1420).WithDf()));
    }

    [Theory]
    [InlineData(4, 576)]
    [InlineData(6, 1280)]
    public void It_has_a_floor_and_no_report_raises_it(int outer, int floor)
    {
        Connect(outer);
        Report(68);
        Report(1400);
        Assert.Equal(floor, Rig.StatusOf(Out).PathMtu);
    }

    [Fact]
    public void It_is_learned_in_UDP_and_in_transport_mode()
    {
        Connect(change: s => s with { UdpSourcePort = 4500, UdpDestinationPort = 4500 });
        Assert.Empty(Report(1400));
        Assert.Equal(1400, Rig.StatusOf(Out).PathMtu);
        ConnectHosts(4);
        Assert.Empty(Report(1300));
        Assert.Equal(1300, Rig.StatusOf(Out).PathMtu);
    }

    [Fact]
    public void A_report_must_quote_one_of_our_SAs_and_come_from_the_unprotected_side()
    {
        Connect();
        byte[] esp = Only(Wan, Rig.FromLan(Request()));
        AssertDropped(DropReason.NotForUs,
        [
            .. Rig.FromWan(Packets.TooBig(Router(), esp.Flipped(23), 1400),
                Packets.TooBig(Router(), esp.Flipped(19), 1400)),
            .. Rig.FromLan(Packets.TooBig(Host(), esp, 1400)),
        ], 3);
        Assert.Equal(0, Rig.StatusOf(Out).PathMtu);
    }

    private SentFrame[] Report(int mtu)
    {
        byte[] esp = Only(Wan, Rig.FromLan(Request()));
        return Rig.FromWan(Packets.TooBig(Router(esp.Version()), esp, mtu));
    }
}
