namespace Esp.Core.Tests;

/// <summary>Limits and quotas rest on the tables never taking more than their entries are charged.</summary>
public sealed class TableCostTests : GatewayTest
{
    private const int Count = 520;

    [Theory, MemberData(nameof(PutTests.Algorithms), MemberType = typeof(PutTests))]
    public void An_SA_of_any_algorithm_takes_no_more_than_its_cost(string cipher, string integrity)
    {
        KeyMaterial keys = TestSa.KeysFor(Enum.Parse<Cipher>(cipher), Enum.Parse<Integrity>(integrity));
        Assert.InRange(Rig.Gateway.Ciphers.KeySize(keys), 0, TableCost.LargestKey);
        AssertCosts(TableCost.OfSa(Out.Settings),
            i => TestSa.Outbound(4, 0x1000 + (uint)i) with { Keys = keys, Connection = $"c{i}" });
    }

    [Theory, InlineData(32), InlineData(1024), InlineData(65_536)]
    public void A_window_is_part_of_the_cost(int width) =>
        AssertCosts(TableCost.OfSa(In.Settings with { ReplayWindow = width }),
            i => TestSa.Inbound(4, 0x1000 + (uint)i).With(s => s with { ReplayWindow = width }));

    [Theory, InlineData(1), InlineData(120)]
    public void A_policy_pays_for_each_pair(int pairs) =>
        AssertCosts(TableCost.OfPolicy(pairs, 0, locals: 2), i => new TestPolicy($"p{i}")
        {
            Connection = $"c{i}",
            Remote = [.. Enumerable.Range(0, pairs).Select(j => $"2001:db8:{i:x}:{j:x}::/64")],
        });

    [Fact]
    public void Routes_and_neighbours_take_no_more_than_their_cost()
    {
        AssertCosts(TableCost.OfNextHop, i => Changes.Route($"2001:db8:{i + 1000:x}::/48", Wan, Router(6)));
        AssertCosts(TableCost.OfNextHop, i => Changes.Neighbor($"2001:db8::1:{i:x}", Lan, HostMac));
    }

    private void AssertCosts(long cost, Func<int, object> entry)
    {
        long before = Rig.Gateway.Heap.BytesInUse;
        Rig.Apply(Enumerable.Range(0, Count).Select(entry));
        Assert.InRange(Rig.Gateway.Heap.BytesInUse - before, Count * cost / 3, Count * cost);
    }
}
