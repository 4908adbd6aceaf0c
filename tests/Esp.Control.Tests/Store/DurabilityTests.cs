namespace Esp.Control.Tests;

public sealed class DurabilityTests : IDisposable
{
    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Fact]
    public async Task A_reload_and_a_restart_touch_only_what_is_the_files()
    {
        string[] expected = ["added file 1", "edited file 2", "kept file 1", "own rest 1", "taken rest 5"];
        using (RunningGateway gateway = await StartAsync(Policies(("kept", 1), ("edited", 1), ("dropped", 1),
            ("taken", 1), ("deleted", 1))))
        {
            await gateway.Http.PutAsync("policies", APolicy("'id': 'own', 'priority': 1"));
            await gateway.Http.PutAsync("policies", APolicy("'id': 'taken', 'priority': 5"));
            await gateway.Http.PutAsync("sas", AnSa("'direction': 'in'"));
            Assert.Equal(204, (await gateway.SendAsync("DELETE", "policies/deleted")).Status);
            Assert.Equal(200, (await gateway.SendAsync("PUT", "audit", Json("{'eventsPerSecond': 7}"))).Status);

            JsonNode[] bad = [Policies(("kept", -1)), AGateway("'allowLegacyAlgorithms': true"),
                AGateway().With("sas", AnSa("'id': 'twin', 'direction': 'in'"))];
            foreach ((int earlier, JsonNode file) in bad.Index())
            {
                Reload(gateway, file);
                await EspProcess.UntilAsync(() => File.ReadLines(_scratch["state/audit-changes.jsonl"])
                    .Count(line => line.Contains("\"reload\"")) > earlier);
            }
            Reload(gateway, Policies(("kept", 1), ("edited", 2), ("added", 1), ("taken", 2), ("deleted", 1)));
            Assert.Equal("esp: reloaded: 3 changes; REST has replaced or deleted 2 of the file's entries",
                await gateway.Process.ReadLineAsync());
            Assert.Equal(expected, await gateway.Http.ListAsync("policies", "owner", "priority"));
        }

        using RunningGateway again = await RunningGateway.StartAsync(_scratch["esp.json"]);
        Assert.Equal(expected, await again.Http.ListAsync("policies", "owner", "priority"));
        Assert.Equal(7, (int)(await again.GetAsync("audit"))["eventsPerSecond"]!);
        Reload(again, Policies(("deleted", 2)));
        Assert.StartsWith("esp: reloaded", await again.Process.ReadLineAsync());
        Assert.Equal(["deleted", "own", "taken"], await again.Http.ListAsync("policies"));
    }

    [Fact]
    public async Task Lost_state_is_refused_until_it_is_restored_or_given_up()
    {
        File.WriteAllText(_scratch["word"], "open sesame");
        string[] options = ["--config", _scratch["esp.json"], "--password-file", _scratch["word"]];
        string[] restore = ["restore", _scratch["backup"], .. options, "--force"];
        using (RunningGateway gateway = await StartAsync(AGateway().With("sas", AnSa("'sequence': 500"))))
        {
            await gateway.Http.PutAsync("sas", AnSa("'id': 'b', 'esn': true"));
            Assert.Equal(0, (await EspProcess.RunAsync(["backup", _scratch["backup"], .. options])).Status);
            Assert.Contains("another esp run", (await EspProcess.RunAsync(restore)).Errors);
        }
        File.Delete(_scratch["state/sa-state"]);
        Ending refusal = await EspProcess.RunAsync("run", "--config", _scratch["esp.json"]);
        Assert.Matches("^esp: .*sa-state is missing.*start-afresh\n$", refusal.Errors);
        File.WriteAllText(_scratch["state/start-afresh"], "");
        (await RunningGateway.StartAsync(_scratch["esp.json"])).Dispose();
        Assert.False(File.Exists(_scratch["state/start-afresh"]));
        File.Delete(_scratch["state/store.db"]);
        Assert.Contains("store.db is missing", (await EspProcess.RunAsync("run", "-c", _scratch["esp.json"])).Errors);

        Directory.Delete(_scratch["state"], recursive: true);
        File.Delete(_scratch["esp.json"]);
        byte[] backup = File.ReadAllBytes(_scratch["backup"]);
        File.WriteAllBytes(_scratch["backup"], [.. backup[..500], (byte)~backup[500], .. backup[501..]]);
        Assert.Contains("changed or damaged", (await EspProcess.RunAsync(restore)).Errors);
        Assert.False(Path.Exists(_scratch["state"]) || Path.Exists(_scratch["esp.json"]));
        File.WriteAllBytes(_scratch["backup"], backup);
        Assert.Equal(0, (await EspProcess.RunAsync(restore)).Status);
        using RunningGateway restored = await RunningGateway.StartAsync(_scratch["esp.json"]);
        Assert.Equal([$"a {500 + (1 << 25) + RestoreCommand.Skip}", $"b {(1 << 25) + RestoreCommand.SkipWithEsn}"],
            await restored.Http.ListAsync("sas", "lastSequence"));
    }

    [Fact]
    public async Task A_restore_refuses_an_SA_whose_counters_are_nowhere()
    {
        File.WriteAllText(_scratch["word"], "open sesame");
        string[] options = [_scratch["backup"], "--config", _scratch["esp.json"], "--password-file", _scratch["word"]];
        string[] restore = ["restore", .. options, "--force"];
        using (await StartAsync(AGateway().With("sas", AnSa(), AnSa("'id': 'b'"))))
            Assert.Equal(0, (await EspProcess.RunAsync(["backup", .. options])).Status);
        (await StartAsync(AGateway().With("sas", AnSa(), AnSa("'id': 'b', 'spi': 4098")))).Dispose();
        Assert.Equal(0, (await EspProcess.RunAsync(restore)).Status);

        File.Delete(_scratch["state/sa-state"]);
        Assert.Matches("of 1 SA, .*: \"b\"; .*--new-sas\n$", (await EspProcess.RunAsync(restore)).Errors);
        Assert.False(File.Exists(_scratch["state/sa-state"]));
        Assert.Equal(0, (await EspProcess.RunAsync([.. restore, "--new-sas"])).Status);
    }

    private static JsonNode Policies(params (string Id, int Priority)[] policies) => AGateway().With("policies",
        [.. policies.Select(policy => APolicy($"'id': '{policy.Id}', 'priority': {policy.Priority}"))]);

    private Task<RunningGateway> StartAsync(JsonNode file) =>
        RunningGateway.StartAsync(_scratch.Write("esp.json", file));

    private void Reload(RunningGateway gateway, JsonNode file)
    {
        _scratch.Write("esp.json", file);
        Assert.Equal(0, EspProcess.Signal(gateway.Process.Id, EspProcess.HangUp));
    }
}
