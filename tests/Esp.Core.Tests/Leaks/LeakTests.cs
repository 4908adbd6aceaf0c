using System.Diagnostics;
using System.Globalization;

namespace Esp.Core.Tests;

/// <summary>
/// Generated configurations and packets, against a model of RFC 4301. ESP_SEED names the first seed, and with
/// ESP_LEAK_SECONDS it goes on for so long.
/// </summary>
public sealed class LeakTests(ITestOutputHelper output)
{
    private const int UsualScenarios = 250;

    [Fact]
    public void Every_packet_goes_where_the_model_says_on_the_fast_and_the_general_path()
    {
        int first = Setting("ESP_SEED") ?? 1, count = 0;
        Dictionary<string, int> kinds = [];
        for (var clock = Stopwatch.StartNew();
            count < UsualScenarios || clock.Elapsed.TotalSeconds < Setting("ESP_LEAK_SECONDS"); count++)
        {
            foreach (string kind in Try(first + count).Select(KindOf))
                kinds[kind] = kinds.GetValueOrDefault(kind) + 1;
        }
        output.WriteLine($"{count} scenarios from seed {first}, with {kinds.Values.Sum()} datagrams:");
        foreach ((string kind, int times) in kinds.OrderBy(each => each.Key, StringComparer.Ordinal))
            output.WriteLine($"{times,9} {kind}");

        // A generator whose packets were all dropped would find nothing.
        string[] ways = ["inside: encrypted", "inside: clear", "outside: clear", "tunnel: clear", "tunnel: dropped"];
        foreach (string kind in (string[])["packet", "fragments", "error"])
            Assert.All(ways, way => Assert.InRange(kinds.GetValueOrDefault($"{kind} from {way}"), 5, int.MaxValue));
        Assert.InRange(kinds.GetValueOrDefault("packet from tunnel: encrypted answer"), 50, int.MaxValue);
    }

    private static int? Setting(string name) =>
        Environment.GetEnvironmentVariable(name) is { } text ? int.Parse(text, CultureInfo.InvariantCulture) : null;

    private static List<(Stimulus Stimulus, Outcome Outcome)> Try(int seed)
    {
        Scenario scenario = new ScenarioGenerator(seed).Draw();
        using LeakTrial fast = new(scenario, usesFastLoops: true), general = new(scenario, usesFastLoops: false);
        fast.Run();
        general.Run();
        string[] faults =
        [
            .. fast.Faults.Select(fault => $"fast: {fault}"), .. general.Faults.Select(fault => $"general: {fault}"),
            .. fast.Transcript.Zip(general.Transcript).Where(pair => pair.First != pair.Second).Take(1)
                .Select(pair => $"the paths differ:\n{pair.First}\n{pair.Second}"),
        ];
        if (faults.Length > 0)
        {
            IEnumerable<string> worst = faults.OrderBy(fault => !fault.Contains("LEAK")).Take(4);
            Assert.Fail($"With ESP_SEED={seed}:\n{string.Join('\n', worst)}\n{Describe(scenario)}");
        }
        return fast.Outcomes;
    }

    private static string KindOf((Stimulus Stimulus, Outcome Outcome) each)
    {
        string kind = each.Stimulus.Datagram switch
        {
            { Quote: not null } => "error",
            { FragmentBytes: > 0 } => "fragments",
            _ => "packet",
        };
        string side = Site.IsProtected(each.Stimulus.Port) ? "inside" : "outside";
        string way = each.Outcome.Places switch { [] => "dropped", [{ Port: null }] => "encrypted", _ => "clear" };
        string answer = each.Outcome.IsAnswer ? " answer" : "";
        return $"{kind} from {(each.Stimulus.Sa is null ? side : "tunnel")}: {way}{answer}";
    }

    private static string Describe(Scenario scenario) => string.Join('\n',
    [
        $"MTUs {string.Join(' ', scenario.Site.Mtus)}",
        .. scenario.Policies.Select(policy => $"{policy.Priority} {policy.Id} {policy.Action} {policy.Connection} "
            + $"[{string.Join(' ', policy.Local)}] [{string.Join(' ', policy.Remote)}] {policy.Protocol} "
            + $"{policy.MessageTypes} [{string.Join(' ', policy.LocalPorts)}] "
            + $"[{string.Join(' ', policy.RemotePorts)}]"),
        .. scenario.Connections.SelectMany(connection => connection.Sas).Select(sa =>
            $"{sa.Id} {sa.Connection} {sa.Settings.Mode} {sa.Settings.Source} {sa.Settings.Destination} "
            + $"{sa.Keys.Cipher} {(TestConnection.IsAlive(sa) ? "" : "expired ")}{sa.Settings.Tfc}"),
    ]);
}
