using static Esp.Control.Tests.Daemon;

namespace Esp.Control.Tests;

/// <summary>The orders of calls that a real charon makes too seldom, or too fast, for the lab to look at.</summary>
public sealed class SessionTests(SharedGateway shared) : IClassFixture<SharedGateway>, IAsyncLifetime
{
    private readonly RunningGateway _api = shared.Gateway;
    private Daemon _daemon = null!;

    public async ValueTask InitializeAsync()
    {
        _daemon = await OpenAsync(_api);
        await _api.SendAsync("DELETE", "policies?owner=ike");
    }

    public ValueTask DisposeAsync()
    {
        _daemon.Dispose();
        return ValueTask.CompletedTask;
    }

    [Fact]
    public async Task A_rekey_that_narrows_sends_by_the_old_child_until_the_new_one_may()
    {
        await _daemon.CallAsync("POST", "policies", Use(1, "out", "trap"));
        string[] trap = await ConnectionsAsync();
        foreach ((int number, string direction) in new[] { (2, "in"), (3, "out") })
        {
            await _daemon.InstallAsync(Child(number, direction, $"'remote': [{Far(1)}, {Far(2)}]"));
            await _daemon.CallAsync("POST", "policies", Use(10 + number, direction, "protect", $"'sa': {number}"));
        }
        string old = Assert.Single(await ConnectionsAsync());

        await _daemon.InstallAsync(Child(4, "in"));
        await _daemon.CallAsync("POST", "policies", Use(14, "in", "protect", "'sa': 4"));
        string[] both = await ConnectionsAsync();
        Assert.Equal((old, 2), (both[0], both.Distinct().Count()));

        await _daemon.InstallAsync(Child(5, "out"));
        await _daemon.CallAsync("POST", "policies", Use(15, "out", "protect", "'sa': 5"));
        Assert.Equal([both[1], old], await ConnectionsAsync());
        Assert.Single((await _api.Http.ListAsync("policies?owner=ike", "priority")).DistinctBy(row => row[^4..]));

        foreach (int number in (int[])[13, 12])
            await _daemon.CallAsync("DELETE", $"policies/{number}");
        Assert.Equal([both[1]], await ConnectionsAsync());
        foreach (int number in (int[])[15, 14])
            await _daemon.CallAsync("DELETE", $"policies/{number}");
        Assert.Equal(trap, await ConnectionsAsync());
        Assert.DoesNotContain(trap[0], (string[])[old, both[1]]);
    }

    [Theory]
    [InlineData(0xC000_0000, "rekey")]
    [InlineData(0xFFFF_FFFF, "delete")]
    public async Task A_counter_near_its_end_or_at_it_is_told(uint sequence, string notice)
    {
        await _daemon.InstallAsync(Child(1, "out", "'replayWindow': 0"));
        JsonNode sa = (await _api.GetAsync("sas?owner=ike"))["items"]![0]!;

        // Other keys make it a new SA, which can start at any number.
        Reply put = await _api.SendAsync("PUT", $"sas/{sa["id"]}?owner=ike",
            sa.With($"'sequence': {sequence}, 'encryption': {{'algorithm': 'aes-gcm-16', 'key': '{Key16}00000000'}}"));

        Assert.Equal(200, put.Status);
        Assert.Equal($"{notice} 4097", await _daemon.NoticeAsync("spi"));
    }

    [Fact]
    public async Task A_new_session_moves_keeps_and_misses_SAs_and_leaves_out_what_it_cannot_say()
    {
        foreach (int number in (int[])[1, 2])
            await _daemon.InstallAsync(Child(number, "out"));
        await _daemon.CallAsync("POST", "policies", Use(3, "out", "trap"));
        _daemon.Dispose();

        _daemon = await OpenAsync(_api, Json("{'resumed': true}")
            .With("sas", Child(1, "out", "'destination': '198.18.128.9', 'udp': true"), Child(4, "in"))
            .With("policies", Use(5, "out", "drop", "'local': {'first': '::', 'last': '::1'}")));

        Assert.EndsWith("they mix IP versions", await _daemon.NoticeAsync("detail"));
        Assert.Equal("rekey 4100", await _daemon.NoticeAsync("spi"));
        JsonNode kept = Assert.Single((await _api.GetAsync("sas?owner=ike"))["items"]!.AsArray())!;
        Assert.Equal("0x00001001 198.18.128.9 4500",
            $"{kept["spi"]} {kept["destination"]} {kept["udp"]!["sourcePort"]}");
        Assert.EndsWith("-held discard", Assert.Single(await _api.Http.ListAsync("policies?owner=ike", "action")));
    }

    [Fact]
    public async Task The_end_of_a_daemon_holds_its_policies_but_not_its_bypasses()
    {
        await _daemon.InstallAsync(Child(1, "in"));
        await _daemon.CallAsync("POST", "policies", Use(2, "in", "protect", "'sa': 1"));
        await _daemon.CallAsync("POST", "policies", Use(3, "out", "pass", $"'remote': {Far(2)}"));
        await _daemon.CallAsync("POST", "policies", Use(4, "out", "trap", $"'remote': {Far(3)}, 'priority': 7"));
        string sa = (await _api.Http.ListAsync("sas?owner=ike"))[0];
        Assert.Equal(409, (await _api.SendAsync("PATCH", $"sas/{sa}", "{}")).Status);
        Assert.Equal(409, (await _api.SendAsync("PUT", "ike/sessions/second", "{}")).Status);

        await _daemon.CallAsync("DELETE", "");

        Assert.Equal(410, (await _daemon.AskAsync("DELETE", "sas/1")).Status);
        Assert.Equal(["from-file"], await _api.Http.ListAsync("sas"));
        Assert.Equal(["held discard 7", "held discard 826"],
            (await _api.Http.ListAsync("policies", "action", "priority")).Select(row => row.Split('-')[^1]).Order());
        HoldsNoKey(await File.ReadAllTextAsync(shared.Scratch["state/audit-changes.jsonl"], Cancel));
    }

    [Theory]
    [InlineData("'source': '198.18.77.1'", "no unprotected port's address")]
    [InlineData("'spi': 255", "0 to 255 are reserved")]
    [InlineData("'local': []", "must not be empty")]
    [InlineData("'encryption': {'transform': 12, 'key': 'c0ffee'}", "has 3 bytes")]
    [InlineData($"'encryption': {{'transform': 20, 'key': '{Key}{Key}{Key}{Key}'}}", "longer than 64 bytes")]
    public async Task A_wrong_SA_is_refused_with_its_cause(string changes, string cause)
    {
        Reply reply = await _daemon.AskAsync("POST", "sas",
            Child(1, "out", $"'encryption': {{'transform': 20, 'key': '{Key}'}}").With(changes));

        Assert.Equal(400, reply.Status);
        Assert.Contains(cause, reply.Text);
        Assert.Equal(404, (await _daemon.AskAsync("GET", "sas/1")).Status);
    }

    /// <summary>In the order of their policies, so the first sends.</summary>
    private async Task<string[]> ConnectionsAsync() =>
        [.. (await _api.Http.ListAsync("policies?owner=ike", "connection")).Select(row => row.Split(' ')[1])];
}
