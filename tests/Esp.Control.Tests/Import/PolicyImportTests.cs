using static Esp.Control.Tests.Imports;

namespace Esp.Control.Tests;

public class PolicyImportTests
{
    private const string Add = "ip xfrm policy add";

    [Theory]
    [InlineData("mark 1", "mark")]
    [InlineData("if_id 1", "if_id")]
    [InlineData("dev eth0", "device")]
    [InlineData("ptype sub", "ptype")]
    [InlineData("tmpl proto comp", "IPComp")]
    [InlineData("novelty", "\"novelty\"")]
    [InlineData("action block", "is blocked")]
    public void What_cannot_be_protected_as_on_Linux_is_discarded(string option, string cause)
    {
        XfrmImport import = Import(Script(outPolicy: option));
        Assert.Equal("discard", import.Actions());
        Assert.Contains(import.Notes, note => note.LeftOut && note.Detail.Contains(cause));
    }

    [Fact]
    public void A_bypass_for_marked_packets_is_not_one_for_all()
    {
        XfrmImport import = Import(Script(more: $"{Add} dir out mark 1"));
        import.Says("in:5: left out", "mark");
        Assert.Equal("protect", import.Actions());
    }

    [Theory]
    [InlineData($"{Add} {Received} dir in tmpl {Inward} mode tunnel level use", "different templates")]
    [InlineData($"{Add} src 198.18.0.0/24 dst 198.19.1.0/24 dir out tmpl {Outward} mode tunnel level use", "optional")]
    [InlineData($"{Add} src 198.18.0.0/24 dst 198.19.1.0/24 dir out tmpl {Outward} mode tunnel", "one direction")]
    [InlineData($"{Add} src 198.18.0.0/24 dst 198.19.1.0/24 dir out tmpl proto esp", "each pair of hosts")]
    [InlineData($"{Add} src 198.19.1.0/24 dst 198.18.0.0/24 dir in", "without \"dir fwd\"")]
    [InlineData($"{Add} src 198.19.1.0/24 dst 198.18.0.0/24 dir fwd limit time-hard 5", "do not expire")]
    [InlineData($"{Add} {Sent} dir out", "refuses to add")]
    public void A_difference_is_named(string more, string words) => Import(Script(more: more)).Says("in:5", words);

    [Fact]
    public void Ports_are_seen_from_the_local_side_and_priorities_keep_their_order()
    {
        XfrmImport import = Import(Script(outPolicy: "priority 4000000000", more: $"""
            {Add} {Sent} proto tcp dport 22 dir out priority 7
            {Add} {Received} proto tcp sport 22 dir fwd priority 7
            ip xfrm policy update {Received} dir fwd priority 9 tmpl {Inward} mode tunnel
            {Add} {Sent} dir fwd priority 9
            """));
        Assert.Equal("bypass protect", import.Actions());
        Assert.Equal((22, null), ((int?)(ushort?)import.Policies[0]["remotePorts"], import.Policies[0]["localPorts"]));
    }

    [Fact]
    public void A_bypass_for_Linux_itself_opens_no_way_to_the_hosts_behind()
    {
        XfrmImport import = Import(Script(outPolicy: "priority 9", more: $"""
            {Add} proto icmp dir out priority 7
            {Add} proto icmp dir in priority 7
            ip xfrm policy update {Received} dir fwd priority 9 tmpl {Inward} mode tunnel
            """));
        Assert.Equal("discard bypass protect", import.Actions());
        Assert.Contains(import.Notes, note => note.LeftOut && note.Detail.Contains("no \"dir fwd\""));
    }

    [Fact]
    public void A_block_on_forwarding_holds_for_outgoing_traffic_too()
    {
        XfrmImport import = Import(Script(more: $"{Add} src 198.18.0.7 dir fwd priority 99 action block"));
        Assert.Equal("discard protect discard", import.Actions());
        Assert.Equal("198.18.0.7/32", (string?)import.Policies[0]["local"]![0]);
    }

    [Fact]
    public void A_state_serves_only_one_connection()
    {
        const string Other = "src 198.18.0.0/24 dst 198.19.1.0/24", Back = "src 198.19.1.0/24 dst 198.18.0.0/24";
        string shared = $"{Add} {Other} dir out tmpl {Outward} mode tunnel\n"
            + $"{Add} {Back} dir fwd tmpl {Inward} mode tunnel";
        Assert.All(Import(Script(more: shared)).Policies,
            policy => Assert.Equal("xfrm-1", (string?)policy["connection"]));
        Import(Script(more: $"{shared} reqid 5")).Says("in:5: left out", "shares some of its states");
    }

    [Fact]
    public void Whatever_the_policies_no_packet_is_treated_less_strictly_than_by_Linux()
    {
        string[] actions = ["bypass", "protect", "discard"];
        var random = new Random(1);
        for (int round = 0; round < 300; round++)
        {
            var rules = Enumerable.Range(0, 6).Select(_ => (Local: Network(18), Remote: Network(19),
                IsOut: random.Next(2) == 0, Priority: random.Next(3), Action: random.Next(3)))
                .DistinctBy(rule => (rule.Local, rule.Remote, rule.IsOut)).ToList();
            string script = string.Join('\n', rules.Select(rule => $"{Add} priority {rule.Priority} "
                + (rule.IsOut ? $"src {rule.Local} dst {rule.Remote} dir out"
                    : $"src {rule.Remote} dst {rule.Local} dir fwd")
                + new[] { "", $" tmpl {(rule.IsOut ? Outward : Inward)} mode tunnel", " action block" }[rule.Action]));
            List<JsonObject> policies = Import(script).Policies;
            for (int packet = 0; packet < 32; packet++)
            {
                Address local = Host(18, packet % 4), remote = Host(19, packet / 4 % 4);
                int linux = rules.Where(rule => rule.IsOut == packet < 16 && rule.Local.Contains(local)
                    && rule.Remote.Contains(remote))
                    .OrderBy(rule => (rule.Priority, -rule.Action)).FirstOrDefault().Action;
                JsonObject? ours = policies.Find(each => Holds(each["local"], local) && Holds(each["remote"], remote));
                Assert.True(Array.IndexOf(actions, (string?)ours?["action"] ?? "discard") >= linux, script);
            }
        }

        Prefix Network(int site) => new Prefix(Host(site, random.Next(4)), random.Next(30, 33)).Network;
        static Address Host(int site, int number) => Addresses.Parse($"198.{site}.0.{number}")!.Value;
        static bool Holds(JsonNode? list, Address host) =>
            Addresses.ParsePrefix((string)list![0]!)!.Value.Contains(host);
    }
}
