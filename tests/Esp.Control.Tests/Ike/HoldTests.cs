using static Esp.Control.Tests.Daemon;

namespace Esp.Control.Tests;

/// <summary>The running dataplane says what becomes of each flow, beside a bypass of everything.</summary>
public sealed class HoldTests : IAsyncLifetime
{
    private readonly Scratch _scratch = new();
    private RunningGateway _api = null!;
    private Daemon _daemon = null!;
    private int _number;

    public async ValueTask InitializeAsync()
    {
        _scratch.Write("esp.json", AGateway("'ike': {'maxPairs': 64}").With("policies", Bypass("all", 1000)));
        await StartAsync();
    }

    public ValueTask DisposeAsync()
    {
        _daemon?.Dispose();
        _api?.Dispose();
        _scratch.Dispose();
        return ValueTask.CompletedTask;
    }

    [Fact]
    public async Task A_hold_comes_in_the_change_that_removes_the_policy_and_closes_just_what_that_took()
    {
        await _api.Http.PutAsync("policies", Bypass("exception", 50, "'remote': '198.19.1.53'"));
        await ComeAndGoAsync("protect", "'peer': 'CN=a/b, O=Ä'");

        JsonNode last = JsonNode.Parse(File.ReadLines(_scratch["state/audit-changes.jsonl"]).Last())!;
        Assert.Equal(["put", "delete"], last["changes"]!.AsArray().Select(change => $"{change!["op"]}"));
        await _api.Http.PutAsync("policies", Bypass("later", 827));
        Assert.Equal(["held", "held", "exception", "later"], (string[])[await FateAsync("1.1"),
            await FateAsync("1.1", "in"), await FateAsync("1.53"), await FateAsync("2.1")]);
        Assert.Matches("^CN=a_b, O=_~[0-9a-f]{12}$", $"{(await _api.GetAsync("ike/holds"))["items"]![0]!["peer"]}");
        Assert.Equal(200, (await ReleaseAsync("'peer': 'CN=a/b, O=Ä'")).Status);
        Assert.Equal("later", await FateAsync("1.1"));
    }

    [Fact]
    public async Task Only_a_tunnel_that_comes_as_early_ends_a_hold()
    {
        await ComeAndGoAsync("protect", "'priority': 300");
        // charon puts a drop in a child's place while it changes the child's addresses.
        await ComeAndGoAsync("drop", "'priority': 300");
        await ComeAndGoAsync("pass");
        await ComeAndGoAsync("drop", $"'remote': {Far(2)}");
        Assert.Equal(("held", "all"), (await FateAsync("1.1"), await FateAsync("2.1")));

        await AddAsync("trap", "'priority': 400");
        Assert.Equal("both", await FateAsync("1.1"));
        await _api.Http.PutAsync("policies", Bypass("between", 350));
        Assert.Equal("held", await FateAsync("1.1"));
        await AddAsync("protect", "'priority': 300");
        Assert.Empty(await _api.Http.ListAsync("ike/holds"));

        await AddAsync("drop", $"'remote': {Far(2)}, 'priority': 200");
        await _daemon.CallAsync("DELETE", "");
        Assert.Equal("held", await FateAsync("2.1"));
        _daemon.Dispose();
        _daemon = await OpenAsync(_api);
        await ComeAndGoAsync("drop", $"'remote': {Far(2)}");
        Assert.Equal(("held", "between"), (await FateAsync("1.1"), await FateAsync("2.1")));
    }

    [Fact]
    public async Task Each_peer_gets_half_of_what_is_free_and_a_full_table_evicts_nothing()
    {
        int network = 0;
        foreach ((string peer, int share) in new[] { ("a", 32), ("b", 16), ("c", 8), ("d", 4), ("e", 2), ("f", 1) })
        {
            // Children that are up count as holds do.
            await AddAsync("protect", Of(peer, network++));
            for (int i = 1; i < share; i++)
                await ComeAndGoAsync("protect", Of(peer, network++));
            Assert.Equal(409, await TryAsync(Of(peer, 200)));
        }
        Assert.Equal(409, await TryAsync(Of("g", 200)));
        await ComeAndGoAsync("protect", Of("a", 1));
        await AddAsync("trap", Of("a", 201));
        Assert.Contains("\nesp_ike_refused_selectors_total 7\n", (await _api.SendAsync("GET", "/metrics")).Text);

        _daemon.Dispose();
        _api.Dispose();
        await StartAsync();

        Assert.Equal(64, (await _api.Http.ListAsync("ike/holds")).Length);
        Assert.Equal(("held", "all"), (await FateAsync("1.1"), await FateAsync("200.1")));
        SameJson("{'released': 15}", (await ReleaseAsync("'peer': 'b'")).Body);
        Assert.Equal((409, 204), (await TryAsync(Of("a", 200)), await TryAsync(Of("g", 200))));
        // This range has 14 prefixes.
        Assert.Equal(409, await TryAsync("'peer': 'h', 'remote': {'first': '198.19.202.1', 'last': '198.19.202.254'}"));

        static string Of(string peer, int network) => $"'peer': '{peer}', 'remote': {Far(network)}";
    }

    [Fact]
    public async Task A_peer_pays_for_each_connection_that_repeats_its_selectors()
    {
        const string Untidy = "'remote': {'first': '198.19.202.1', 'last': '198.19.202.254'}";
        Task<Reply> ReceiveAsync(int reqid) => _daemon.AskAsync(
            "POST", "policies", Use(++_number, "in", "protect", $"'peer': 'a', 'reqid': {reqid}, {Untidy}"));

        // Each connection takes 14 of the 64 pairs, and a rekey stays in its connection.
        Assert.Equal((int[])[204, 204, 409, 204], (int[])[(await ReceiveAsync(1)).Status,
            (await ReceiveAsync(2)).Status, (await ReceiveAsync(3)).Status, (await ReceiveAsync(1)).Status]);
        Assert.Equal(204, await TryAsync("'peer': 'b'"));
        await _daemon.CallAsync("DELETE", "policies/2");
        Assert.Equal(204, (await ReceiveAsync(3)).Status);
    }

    [Fact]
    public async Task Full_tables_refuse_neither_a_session_nor_a_trap()
    {
        _daemon.Dispose();
        IEnumerable<string> hosts = Enumerable.Range(0, 5000).Select(i => $"'198.19.{100 + (i / 250)}.{i % 250}'");
        await _api.Http.PutAsync("policies", APolicy(
            $"'id': 'large', 'local': ['198.18.8.0/24', '198.18.9.0/24'], 'remote': [{string.Join(',', hosts)}]"));
        _api.Dispose();
        JsonNode file = JsonNode.Parse(File.ReadAllText(_scratch["esp.json"]))!;
        file["dataplane"]!["maxTableBytes"] = 1 << 20;
        _api = await RunningGateway.StartAsync(_scratch.Write("esp.json", file));
        Assert.Equal(507, (await _api.SendAsync("PUT", "policies/more", Bypass("more", 2000))).Status);

        _daemon = await OpenAsync(_api, Json($"{{'policies': [{Use(++_number, "out", "trap").ToJsonString()}]}}"));
        await AddAsync("trap", $"'remote': {Far(2)}");
        Assert.Equal(("both", "both"), (await FateAsync("1.1"), await FateAsync("2.1")));
    }

    [Fact]
    public async Task Holds_are_released_all_or_none_and_those_of_the_first_release_count()
    {
        string old = $"{Selector.Between(Range("198.18.0"), Range("198.19.2")).Id}held";
        await _api.SendAsync("PUT", $"policies/{old}?owner=ike",
            APolicy("'id': null, 'remote': '198.19.2.0/24', 'action': 'discard', 'priority': 980"));
        await ComeAndGoAsync("trap");
        await AddAsync("trap", $"'remote': {Far(3)}");
        JsonNode page = await _api.GetAsync("ike/holds?limit=1");
        Assert.Null((await _api.GetAsync($"ike/holds?limit=1&after={page["next"]}"))["next"]);

        foreach ((string body, int status) in new[]
        {
            ("", 400), ("'all': false", 400), ("'all': true, 'peer': 'a'", 400), ("'ids': []", 400),
            ("'peer': 'nobody'", 404), ($"'ids': ['{old}', 'all']", 404),
        })
        {
            Assert.Equal(status, (await ReleaseAsync(body)).Status);
        }
        Assert.Equal("held", await FateAsync("2.1"));
        await AddAsync("trap", $"'remote': {Far(2)}");
        Assert.Equal(2, (await RunAsync("release")).Status);
        Assert.Equal(new Ending(0, "Released 1 hold.\n", ""), await RunAsync("release", "--all"));
        Assert.Equal(("all", "both"), (await FateAsync("1.1"), await FateAsync("3.1")));

        Task<Ending> RunAsync(params string[] words) =>
            EspProcess.RunAsync(["hold", .. words, "--config", _scratch["esp.json"]]);

        static Selector Range(string start) =>
            new(Addresses.Parse($"{start}.0")!.Value, Addresses.Parse($"{start}.255")!.Value, 0, Selector.AnyPort);
    }

    private static JsonNode Bypass(string id, int priority, string changes = "") => APolicy(
        $"'id': '{id}', 'priority': {priority}, 'remote': '0.0.0.0/0', 'action': 'bypass', 'connection': null")
        .With(changes);

    private async Task StartAsync()
    {
        _api = await RunningGateway.StartAsync(_scratch["esp.json"]);
        _daemon = await OpenAsync(_api);
    }

    private Task AddAsync(string action, string changes = "") =>
        _daemon.CallAsync("POST", "policies", Use(++_number, "out", action, changes));

    private async Task<int> TryAsync(string changes) =>
        (await _daemon.AskAsync("POST", "policies", Use(++_number, "out", "protect", changes))).Status;

    private async Task ComeAndGoAsync(string action, string changes = "")
    {
        await AddAsync(action, changes);
        await _daemon.CallAsync("DELETE", $"policies/{_number}");
    }

    private Task<Reply> ReleaseAsync(string members) =>
        _api.SendAsync("POST", "ike/holds/release", Json($"{{{members}}}"));

    /// <summary>The last word of the id of the policy that decides.</summary>
    private async Task<string> FateAsync(string host, string direction = "out")
    {
        (string near, string far) = ("198.18.0.9", $"198.19.{host}");
        JsonNode way = await _api.GetAsync($"explain?direction={direction}&"
            + (direction == "out" ? $"source={near}&destination={far}" : $"source={far}&destination={near}"));
        return $"{way["steps"]!.AsArray().First(step => $"{step!["step"]}" == "policy")!["id"]}".Split('-')[^1];
    }
}
