namespace Esp.Control.Tests;

/// <summary>What <c>esp check</c>, <c>esp doctor</c> and the log say of a bypass beside IKE.</summary>
public sealed class BypassReviewTests : IDisposable
{
    private const string Branch = """
        connections { branch { children { lan {
            local_ts = 198.18.0.0/24
            remote_ts = 198.19.0.0/24 } } } }
        """;

    private const string Guard = "'action': 'discard', 'remote': '198.19.0.0/16'";

    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Theory]
    [InlineData("", null, "after a lost state")]
    [InlineData("", $"{Guard}, 'id': 'tunnels'", "after a lost state")]
    [InlineData("", $"{Guard}, 'id': 'a'", null)]
    [InlineData("", $"{Guard}, 'priority': 999, 'protocol': 'tcp'", "after a lost state")]
    [InlineData("", "'action': 'discard', 'priority': 999, 'remote': '198.19.0.0/25'", "after a lost state")]
    [InlineData("'protocol': 'tcp', 'remotePorts': 443", $"{Guard}, 'priority': 999, 'protocol': 'tcp'", null)]
    [InlineData("'remote': ['198.19.1.0/24', '::/0']", null, null)]
    [InlineData("'priority': 827", null, "after a lost state")]
    [InlineData("'priority': 826", null, "at all times")]
    [InlineData("'priority': 0, 'remote': '198.19.0.53', 'protocol': 'udp'", null, "at all times")]
    public void Each_exposure_is_named_and_its_cure_ends_it(string bypass, string? discard, string? when)
    {
        List<JsonNode> policies = [Wide(bypass), .. discard is null ? [] : (JsonNode[])[Wide(discard)]];
        SwanctlTunnels tunnels = Tunnels(Branch);

        List<Exposure> found = BypassReview.Of(WithIke(policies), tunnels);

        Assert.Equal(when is null ? 0 : 1, found.Count);
        if (when is null)
            return;
        Assert.EndsWith(when, found[0].Cause);
        Configuration cured = WithIke(Cured(policies, found[0]));
        Assert.Empty(BypassReview.Of(cured, tunnels));
        Assert.All(cured.Tables.Ike.Discards.Where(each => each.Id.StartsWith("guard-", StringComparison.Ordinal)),
            guard => Assert.True(guard.Priority > 826 && tunnels.Policies[0].Covers(guard)));
    }

    [Theory]
    [InlineData("", null, "\"remote\":[\"REMOTE_TS\"],\"action\":\"discard\",\"priority\":999}")]
    [InlineData("", "'id': 'last', 'action': 'discard'", "REMOTE_TS")]
    [InlineData("", $"{Guard}, 'id': 'tunnels'", "the discard \"tunnels\" comes after it by its id")]
    [InlineData("'priority': 500", $"{Guard}, 'priority': 999", "can come before IKE's policies")]
    public void Without_charons_file_the_order_is_still_judged(string bypass, string? discard, string words)
    {
        List<JsonNode> policies = [Wide(bypass), .. discard is null ? [] : (JsonNode[])[Wide(discard)]];

        Exposure found = Assert.Single(BypassReview.Of(WithIke(policies), null));

        Assert.Contains(words, $"{found}");
        Assert.Empty(BypassReview.Of(
            WithIke(Cured(policies, found with { Cure = found.Cure.Replace("REMOTE_TS", "198.19.0.0/24") })), null));
        Assert.Empty(BypassReview.Of(Accepted(AGateway().With("policies", Wide(bypass))), null));
    }

    [Fact]
    public void A_guard_that_a_lost_state_would_take_does_not_count()
    {
        Tables tables = WithIke([Wide("")]).Tables;
        Entry guard = WithIke([Wide($"{Guard}, 'priority': 999")]).Entries[0];
        guard.Origin = new Origin(Owner.Rest, null, 1, 1);
        Assert.Null(tables.TryAdd(guard));

        Assert.Single(new BypassReview(tables.Ike).OfTunnel(Tunnels(Branch).Policies[0]));
    }

    [Fact]
    public void Includes_references_pools_and_services_are_followed()
    {
        Directory.CreateDirectory(_scratch["conf.d"]);
        File.WriteAllText(_scratch["conf.d/pool.conf"], "pools { v { addrs = 198.19.9.1 - 198.19.9.3 } }");
        SwanctlTunnels tunnels = Tunnels("""
            base { children { web { local_ts = "198.18.0.0/24[tcp/443]" # A comment with a { in it.
                remote_ts = 198.19.1.0/24, 2001:db8:1::/48
            } } }
            secrets { ike-a { secret = "a \" } # b" } }
            connections {
                one : base { children { web { priority = 7 } } }
                two : connections.one # Its own value comes first.
                { children { web { remote_ts = 198.19.2.0/24 } } }
                rovers { pools = v
                    local_addrs = 198.18.1.1
                    children { host { } open { mode = pass } } }
            }
            include conf.d/*.conf
            include absent/*.conf
            """);

        Assert.Equal(
        [
            "7 198.18.0.0/24 198.19.1.0/24 6 443", "7 198.18.0.0/24 198.19.2.0/24 6 443",
            "784 198.18.1.1/32 198.19.9.1/32,198.19.9.2/31",
        ], tunnels.Policies.Select(each => ($"{each.Priority} {each.Local[0]} {string.Join(',', each.Remote)} "
            + $"{each.Protocol} {string.Concat(each.LocalPorts.Select(ports => ports.First))}").TrimEnd()));
        Assert.True(tunnels.IsComplete);
        Assert.False(Tunnels("connections { any { children { any { } } } }").IsComplete);
    }

    [Theory]
    [InlineData("a {\nsecret = \"c0ffee", "swanctl.conf:2: is not swanctl's syntax")]
    [InlineData("a { }\n}", "swanctl.conf:2: is not swanctl's syntax")]
    [InlineData("c0ffee", "swanctl.conf:1: is not swanctl's syntax")]
    [InlineData("a {", "a section is not closed")]
    [InlineData("include swanctl.conf", "includes itself")]
    [InlineData("include */a.conf", "in its last part")]
    public void A_wrong_file_is_refused_without_being_quoted(string text, string cause)
    {
        string message = Assert.Throws<FailureException>(() => Tunnels(text)).Message;
        Assert.Contains(cause, message);
        Assert.DoesNotContain("c0ffee", message);
    }

    [Fact]
    public void The_doctor_reads_the_machines_own_file()
    {
        using var server = new MadeUpMachine();
        server.Write(SwanctlTunnels.DefaultPath, Branch);
        var exam = new Examination(server.Machine, WithIke([Wide("")]), "esp.json");

        Diagnosis found = Assert.Single(IkeChecks.Run(exam));

        Assert.Equal("warning", found.Status);
        Assert.EndsWith("\"remote\":[\"198.19.0.0/24\"],\"action\":\"discard\",\"priority\":999}", found.Fix);
    }

    private static JsonNode Wide(string changes) => Json(
        $"{{'id': '{(changes.Contains("discard") ? "mine" : "clear")}', 'local': '0.0.0.0/0', 'remote': '0.0.0.0/0', "
        + "'action': 'bypass'}").With(changes);

    private static Configuration WithIke(IEnumerable<JsonNode> policies)
    {
        JsonNode file = AGateway().With("policies", [.. policies.Select(policy => policy.DeepClone())]);
        file["ports"]![1]!["hostInterface"] = "esp0";
        return Accepted(file);
    }

    private static IEnumerable<JsonNode> Cured(List<JsonNode> policies, Exposure exposure) =>
        JsonNode.Parse($"[{exposure.Cure[exposure.Cure.IndexOf('{')..]}]")!.AsArray().OfType<JsonNode>()
            .UnionBy(policies, policy => $"{policy["id"]}");

    private SwanctlTunnels Tunnels(string text)
    {
        File.WriteAllText(_scratch["swanctl.conf"], text);
        return SwanctlTunnels.Read(_scratch["swanctl.conf"]);
    }
}
