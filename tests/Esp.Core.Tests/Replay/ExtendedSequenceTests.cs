namespace Esp.Core.Tests;

public sealed class ExtendedSequenceTests : GatewayTest
{
    private const ulong Half = 1UL << 32;

    [Theory]
    [InlineData("AesGcm16", "Null")]
    [InlineData("AesCbc", "HmacSha256")]
    [InlineData("Null", "HmacSha256")]
    public void The_high_half_is_authenticated_and_not_sent(string cipher, string integrity)
    {
        Connect(change: s => s with { Esn = true }, sequence: Half - 3,
            keys: TestSa.KeysFor(Enum.Parse<Cipher>(cipher), Enum.Parse<Integrity>(integrity)));
        AssertProtected(Request(), Rig.FromLan(Request()));

        SentFrame[] sent = Rig.FromLan(Request(), Request(), Request());
        Assert.Equal([uint.MaxValue, 0, 1], sent.Select(frame => frame.Ip.Sequence()));
        Assert.All(sent.Zip([0u, 1u, 1u]), p =>
            Assert.Equal(Request().Forwarded(), Out.Open(p.First.Ip, p.Second).Payload));

        AssertDropped(DropReason.Integrity, Offer(1));
        Assert.Equal(3, Offer(Half - 1, Half, Half + 1).Length);
    }

    [Theory]
    [InlineData(1024, 3)]
    [InlineData(0, 4)]
    public void A_burst_may_straddle_the_boundary_in_any_order_VPP_5b8911020ee(int width, int delivered)
    {
        Connect(change: s => s with { Esn = true, ReplayWindow = width }, sequence: 0xFFFFFFFD);
        Assert.Equal(delivered, Offer(0x100000001, 0xFFFFFFFE, 0x100000000, 0xFFFFFFFE).Length);
        AssertDrops(delivered == 3 ? [(DropReason.Replay, 1)] : []);
    }

    [Fact]
    public void The_high_half_is_found_again_after_1024_failures()
    {
        Connect(change: s => s with { Esn = true });
        AssertDropped(DropReason.Integrity, Offer(Numbers((8 * Half) + 1, 1024)), 1024);
        Assert.Equal(0UL, Rig.StatusOf(In).Sequence);

        AssertDropped(DropReason.Integrity, Offer((8 * Half) + 2000));
        AssertDelivered(Response(), Offer((8 * Half) + 2001));
        Assert.Equal((8 * Half) + 2000, Assert.Single(Rig.TakeEvents(), e => e.Kind == EventKind.Resynchronized)
            .Sequence);
    }

    [Theory]
    [InlineData(12)]
    [InlineData(2)]
    public void Resynchronisation_looks_neither_too_far_nor_back(ulong high)
    {
        Connect(change: s => s with { Esn = true, ResyncAfterFailures = 2 }, sequence: 3 * Half);
        for (ulong i = 1; i <= 5; i++)
            AssertDropped(DropReason.Integrity, Offer((high * Half) + i));
        AssertDelivered(Response(), Offer((3 * Half) + 1));
    }

    [Fact]
    public void A_good_packet_restarts_the_count_of_failures()
    {
        Connect(change: s => s with { Esn = true, ResyncAfterFailures = 3 });
        for (ulong i = 1; i <= 5; i++)
        {
            AssertDropped(DropReason.Integrity, Offer(Half + 100, Half + 101), 2);
            AssertDelivered(Response(), Offer(i));
        }
    }

    [Fact]
    public void A_flood_of_forgeries_buys_few_searches()
    {
        Connect(change: s => s with { Esn = true, ResyncAfterFailures = 1 });
        long before = Rig.Io.Allocated;
        for (int i = 0; i < 100; i++)
            AssertDropped(DropReason.Integrity, Rig.FromWan(In.Protect(Response(), 1).Flipped(^1)));
        Assert.InRange(Rig.Io.Allocated - before, 1, 4);
    }

    private static ulong[] Numbers(ulong first, int count) =>
        [.. Enumerable.Range(0, count).Select(i => first + (ulong)i)];

    private SentFrame[] Offer(params ulong[] numbers) =>
        Rig.FromWan([.. numbers.Select(n => In.Protect(Response(), n))]);
}
