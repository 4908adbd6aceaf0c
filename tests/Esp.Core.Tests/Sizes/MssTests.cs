namespace Esp.Core.Tests;

public sealed class MssTests : GatewayTest
{
    [Theory]
    [InlineData(4, 1406)]
    [InlineData(6, 1386)]
    public void A_SYN_is_clamped_both_ways_wherever_its_option_lies(int v, int mss)
    {
        Connect();
        for (int lead = 0; lead <= 4; lead++)
        {
            byte[] Options(int value) =>
                [.. Enumerable.Repeat((byte)1, lead), 2, 4, .. Be16(value), .. new byte[4 - lead]];
            AssertProtected(Packets.Syn(Host(v), Remote(v), Options(mss)),
                Rig.FromLan(Packets.Syn(Host(v), Remote(v), Options(1460))));
            AssertDelivered(Packets.Syn(Remote(v), Host(v), Options(mss)),
                Rig.FromWan(In.Protect(Packets.Syn(Remote(v), Host(v), Options(1460)), (ulong)lead + 1)));
        }
    }

    [Theory]
    [InlineData(true, "02040218")]
    [InlineData(true, "0000000002040000")]
    [InlineData(true, "0806020405b40000")]
    [InlineData(true, "01010204")]
    [InlineData(false, "020405b4")]
    public void Anything_else_is_left_alone(bool clamps, string options)
    {
        Connect(change: s => s with { ClampMss = clamps });
        byte[] syn = Packets.Syn(Host(), Remote(), Convert.FromHexString(options));
        AssertProtected(syn, Rig.FromLan(syn));
    }
}
