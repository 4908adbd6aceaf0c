namespace Esp.Core.Tests;

public sealed class IvTests : GatewayTest
{
    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void A_static_key_sees_no_IV_twice_across_restarts_Cilium_31611(bool losesState)
    {
        using Scratch state = new();
        List<ulong> ivs = [];
        for (int run = 0; run < 4; run++)
        {
            Rig = new(ledger: new(state.Folder));
            for (int again = 0; again < 2; again++)
            {
                Connect();
                ivs.AddRange(Rig.FromLan([.. Enumerable.Repeat(Request(), 100)]).Select(frame => frame.Ip.Iv()));
                Rig.Apply(new Deletion(Out));
            }
            Rig = new();
            if (losesState)
                File.Delete(state.PathOf(IvLedger.FileName));
        }
        Assert.Equal(800, ivs.Distinct().Count());
    }

    [Fact]
    public void CBC_IVs_are_unpredictable_VPP_02dfd296342()
    {
        Connect(keys: TestSa.KeysFor(Cipher.AesCbc, Integrity.HmacSha256));
        byte[][] esps = [.. Rig.FromLan([.. Enumerable.Repeat(Request(), 1000)]).Select(frame => frame.Ip.Esp())];
        Assert.Equal(1000, esps.Select(esp => Convert.ToHexString(esp[8..24])).Distinct().Count());
        Assert.All(esps.Zip(esps[1..]), pair => Assert.NotEqual(pair.First[^32..^16], pair.Second[8..24]));

        // Each bit differs from the IV before about half of the time; the bounds are nine standard deviations.
        Assert.All(Enumerable.Range(0, 128), bit => Assert.InRange(
            esps.Zip(esps[1..]).Count(p => ((p.First[8 + (bit / 8)] ^ p.Second[8 + (bit / 8)]) >> (bit % 8) & 1) == 1),
                355, 645));
    }

    [Theory]
    [InlineData(0)]
    [InlineData(8)]
    public void A_machine_that_may_be_a_copy_sends_nothing_until_it_has_fresh_ranges(int senderBits)
    {
        using IvLedger ledger = new();
        Rig = new(ledger: ledger);
        Connect(change: s => s with { SenderIdBits = senderBits });
        Assert.Equal(3, Rig.FromLan(Request(), Request(), Request()).Length);
        ulong[] before = [.. ledger.Ranges];

        Rig.Gateway.Ivs.Doubt();
        AssertDropped(DropReason.NoIv, Rig.FromLan(Request(), Request()), 2);
        AssertDelivered(Response(), Rig.FromWan(In.Protect(Response(), 1)));

        Rig.Wait(Second);
        ulong counter = (senderBits == 0 ? IvSpace.Whole : IvSpace.UnderSenderId).CounterBits;
        Assert.All(Rig.FromLan(Request(), Request()),
            frame => Assert.Contains(frame.Ip.Iv() & ~counter, ledger.Ranges.Except(before)));
        Assert.Equal(5UL, Rig.StatusOf(Out).Sequence);
    }

    [Fact]
    public void A_nodes_spare_ranges_are_given_up_too_and_without_a_range_nothing_is_sent()
    {
        IvLedger ledger = IvLedger.Supplied();
        ledger.Supply([1UL << 56, 2UL << 56]);
        Rig = new(ledger: ledger);
        Connect();
        Assert.Equal(1UL, Only(Wan, Rig.FromLan(Request())).Iv() >> 56);

        Rig.Gateway.Ivs.Doubt();
        Rig.Wait(Second);
        AssertDropped(DropReason.NoIv, Rig.FromLan(Request(), Request()), 2);

        ledger.Supply([3UL << 56]);
        Rig.Wait(Second);
        Assert.Equal(3UL, Only(Wan, Rig.FromLan(Request())).Iv() >> 56);
    }

    [Fact]
    public void Twenty_thousand_SAs_with_one_key_share_no_IV_and_one_range()
    {
        using IvLedger ledger = new();
        Rig = new(ledger: ledger);
        string[] hosts = [.. Enumerable.Range(0, 20_000).Select(i => $"198.19.{i / 250}.{1 + (i % 250)}")];
        Rig.Apply(hosts.SelectMany((host, i) => (object[])
        [
            Out with { Id = host, Connection = host, Settings = Out.Settings with { Spi = 256 + (uint)i } },
            new TestPolicy(host) { Connection = host, Remote = [host] },
        ]));
        byte[][] packets = [.. hosts.Select(host => Packets.Datagram(Host(), host))];
        Assert.Equal(40_000, Rig.FromLan([.. packets, .. packets]).Select(frame => frame.Ip.Iv()).Distinct().Count());
        Assert.Single(ledger.Ranges);
    }
}
