namespace Esp.Control.Tests;

/// <summary>What keeps one client's work from holding up the others, without a gateway or a clock.</summary>
public sealed class FairnessTests
{
    [Fact]
    public void A_tenant_gets_its_burst_and_then_its_rate()
    {
        using var activity = new TenantActivity();
        Assert.Equal(0, activity.Spend(3000, 100, now: 50));
        Assert.Equal(15, activity.Spend(1, 100, now: 55));
        Assert.Equal(0, activity.Spend(100, 100, now: 70));
        Assert.Equal(1, activity.Spend(1, 100, now: 70));
        Assert.False(activity.IsIdle(now: 80));
        Assert.True(activity.IsIdle(now: 81));
    }

    [Fact]
    public async Task Few_of_a_tenants_requests_are_served_at_once_and_only_so_many_wait()
    {
        var quotas = new TenantQuotas(
            Accepted(AGateway("'quotas': {'requests': 10}")).Settings.Quotas, TimeProvider.System);
        Grant busy = Grant.Parse("1-1;"), other = Grant.Parse("2-2;");
        var end = new TaskCompletionSource();
        int begun = 0;
        Task[] requests = [.. Enumerable.Range(0, 10).Select(_ => quotas.ServeAsync(busy, ServeAsync, Cancel))];

        Assert.Equal(TenantActivity.MostServed, begun);
        var refusal = await Assert.ThrowsAsync<RefusalException>(() => quotas.ServeAsync(busy, ServeAsync, Cancel));
        Assert.Equal((429, "requests", 1), (refusal.Status, refusal.Quota, refusal.RetryAfterSeconds));
        await quotas.ServeAsync(other, () => Task.CompletedTask, Cancel);
        end.SetResult();
        await Task.WhenAll(requests);
        await quotas.ServeAsync(busy, ServeAsync, Cancel);
        Assert.Equal(11, begun);

        Task ServeAsync()
        {
            Interlocked.Increment(ref begun);
            return end.Task;
        }
    }

    [Fact]
    public void A_certificate_without_addresses_spends_nobody_elses_quotas()
    {
        QuotaSettings quotas =
            Accepted(AGateway("'quotas': {'tenants': [{'name': 'a', 'blocks': ['198.18.0.0/25']}]}")).Settings.Quotas;
        Grant empty = Grant.Parse(";"), other = Grant.Parse("2-2;");

        Assert.Null(quotas.TenantOf(empty).Listing);
        Assert.False(quotas.Charges(quotas.TenantOf(other), empty) || quotas.Charges(quotas.TenantOf(empty), other));
    }

    [Fact]
    public async Task The_watchdog_is_fed_during_a_change_for_as_long_as_it_gets_further()
    {
        var tables = new Tables();
        using var turn = new Turn(() => tables.Steps);
        var end = new TaskCompletionSource<int>();
        Task change = turn.TakeAsync(() => end.Task);

        Assert.True(turn.HasMoved());
        tables.TryAdd(PolicyOf(0, "198.18.0.0/24", "198.19.0.0/24"));
        Assert.True(turn.HasMoved());
        bool hangs = !turn.HasMoved();
        end.SetResult(0);
        await change;
        Assert.True(hangs && turn.HasMoved());
    }

    [Fact]
    public void Rivals_are_found_as_by_comparing_with_each()
    {
        var random = new Random(1);
        int taken = 0;
        for (int round = 0; round < 300; round++)
        {
            Policy[] others = [.. Enumerable.Range(0, random.Next(30)).Select(Draw)];
            var rivals = new Rivals(others);
            foreach (Policy policy in Enumerable.Range(0, 10).Select(Draw))
            {
                bool takes = others.Any(other => policy.Priority <= other.Priority
                    && Overlap(policy.Local, other.Local) && Overlap(policy.Remote, other.Remote));
                Assert.Equal(takes, rivals.LoseTrafficTo(policy));
                taken += takes ? 1 : 0;
            }
        }
        Assert.InRange(taken, 500, 2500);

        Policy Draw(int id) => new($"{id}", PolicyAction.Discard, null, End(), End()) { Priority = random.Next(3) };

        Prefix[] End() => [.. Enumerable.Range(0, random.Next(1, 3)).Select(_ => Addresses.ParsePrefix(
            random.Next(4) == 0 ? $"2001:db8::{random.Next(16):x}/{random.Next(125, 129)}"
                : $"198.18.0.{random.Next(16)}/{random.Next(29, 33)}")!.Value.Network)];

        static bool Overlap(Prefix[] some, Prefix[] others) =>
            some.Any(one => others.Any(other => one.Contains(other.Address) || other.Contains(one.Address)));
    }

    [Theory, InlineData(true), InlineData(false)]
    public void Many_policies_are_not_each_compared_with_many_rivals(bool differByRemote)
    {
        const int Count = 10_000;
        var rivals = new Rivals(Enumerable.Range(0, Count).Select(i => Numbered(2 * i)));
        Assert.DoesNotContain(Enumerable.Range(0, Count), i => rivals.LoseTrafficTo(Numbered((2 * i) + 1)));
        Assert.True(rivals.LoseTrafficTo(Numbered(0)));
        Assert.InRange(rivals.Comparisons, 1, Count);

        Policy Numbered(int i) => differByRemote
            ? PolicyOf(i, "2001:db8::/32", $"2001:db8:{i:x}::/48")
            : PolicyOf(i, $"2001:db8:{i:x}::/48", "2001:db8::/32");
    }

    [Theory]
    [InlineData("'sass': 1", "quotas.sass", "did you mean \"sas\"")]
    [InlineData("'requests': 0", "quotas.requests", "from 1 to")]
    [InlineData("'tenants': [{'name': 'a'}]", "quotas.tenants[0].blocks", "is required")]
    [InlineData("'tenants': [{'name': 'a', 'blocks': '198.18.0.0/24'}, {'name': 'a', 'blocks': '198.19.0.0/24'}]",
        "quotas.tenants[1].name", "earlier tenant")]
    [InlineData("'tenants': [{'name': 'a', 'blocks': '198.18.0.0/24'}, {'name': 'b', 'blocks': '198.18.0.0/25'}]",
        "quotas.tenants[1].blocks", "list this first")]
    public void A_wrong_quota_is_refused(string setting, string field, string cause) =>
        Refused(AGateway($"'quotas': {{{setting}}}"), field, cause);

    private static Policy PolicyOf(int id, string local, string remote) => new($"{id}", PolicyAction.Discard, null,
        [Addresses.ParsePrefix(local)!.Value], [Addresses.ParsePrefix(remote)!.Value]);
}
