namespace Esp.Control.Tests;

public sealed class TwoWayKeyTests
{
    private const string Inbound = "'id': 'back', 'direction': 'in'";
    private const string Warning = "the SAs \"a\" and \"back\" have one SPI and key in both directions";
    private const string Hmac = $"'integrity': {{'algorithm': 'hmac-sha1-96', 'key': '{Key}'}}";
    private const string Group = "'destination': '233.252.0.1'";

    [Theory]
    [InlineData("", "", true)]
    [InlineData("", "'connection': 'other', 'lookup': 'spi-destination-source', 'source': '198.18.9.9'", true)]
    [InlineData("", $"'encryption': {{'algorithm': 'aes-gcm-8', 'key': '{Key}'}}", true)]
    [InlineData($"{Cbc}, {Hmac}", $"'encryption': {{'algorithm': 'null'}}, {Hmac}", true)]
    [InlineData("", "'spi': 4098", false)]
    [InlineData("", $"'encryption': {{'algorithm': 'aes-gcm-16', 'key': '{Key16}00000000'}}", false)]
    [InlineData("", "'direction': 'out'", false)]
    [InlineData(Group, Group, false)]
    [InlineData(Group, "'destination': null", false)]
    [InlineData("'senderId': {'value': 1}", "'replayWindow': 0", false)]
    public void A_key_that_would_verify_the_gateways_own_packets_gets_a_warning(string sent, string back, bool warns)
    {
        Configuration file = Accepted(AGateway().With("sas", AnSa(sent), AnSa(Inbound).With(back)));
        List<string> warnings = file.Tables.TwoWayKeys.Warnings(file.Entries);
        Assert.Equal(warns ? [Warning] : [], warnings.Select(warning => warning[..Warning.Length]));
        HoldsNoKey(string.Concat(warnings));
    }

    [Fact]
    public void Many_SAs_give_few_lines_and_a_deleted_one_gives_none()
    {
        var tables = new Tables();
        Sa sent = AcceptedSa(""), back = AcceptedSa(Inbound);
        for (int i = 0; i < 50_000; i++)
        {
            uint spi = 4097 + (uint)Math.Min(i, 1000);
            Assert.Null(tables.TryAdd(sent with { Id = $"out-{i}", Settings = sent.Settings with { Spi = spi } }));
            tables.TryAdd(back with { Id = $"in-{i}", Settings = back.Settings with { Spi = spi } });
        }
        List<string> warnings = tables.TwoWayKeys.Warnings(tables.All());
        Assert.Equal((11, "991 more pairs"), (warnings.Count, warnings[^1][..14]));

        for (int i = 0; i < 50_000; i++)
            tables.Remove(EntryKind.Sa, $"out-{i}");
        Assert.Empty(tables.TwoWayKeys.Warnings(tables.All()));
    }

    [Fact]
    public async Task The_check_the_commands_the_API_and_the_log_all_say_so()
    {
        using var scratch = new Scratch();
        string file = scratch.Write("esp.json", AGateway().With("sas", AnSa(), AnSa(Inbound)));
        Ending check = await EspProcess.RunAsync("check", "--config", file, "--json");
        Assert.Equal((0, true), (check.Status, (bool)JsonNode.Parse(check.Output)!["ok"]!));
        Assert.StartsWith($"esp: warning: {Warning}", check.Errors);

        using RunningGateway gateway = await RunningGateway.StartAsync(file);
        Assert.Null((await gateway.Http.PutAsync("sas", AnSa("'id': 'put', 'spi': 5000"))).Body["warnings"]);
        Reply put = await gateway.Http.PutAsync("sas", AnSa(Inbound).With("'id': 'put-back', 'spi': 5000"));
        Assert.Contains("\"put\" and \"put-back\"", (string?)put.Body["warnings"]![0]);
        Ending add = await EspProcess.RunAsync("sa", "add", "--api", $"unix:{scratch["api.sock"]}",
            "--file", scratch.Write("sa.json", AnSa("'id': 'added', 'spi': 5000, 'warnings': ['passed over']")));
        Assert.Equal(0, add.Status);
        Assert.StartsWith("esp: warning: the SAs \"added\" and \"put-back\"", add.Errors);

        Assert.Equal(0, EspProcess.Signal(gateway.Process.Id, EspProcess.Terminate));
        string log = (await gateway.Process.EndAsync()).Errors;
        Assert.All([Warning, "\"put\" and \"put-back\"", "\"added\" and"], line => Assert.Contains(line, log));
        HoldsNoKey(log + add.Errors + check.Errors);
    }
}
