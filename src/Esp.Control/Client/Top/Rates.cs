using System.Text.Json.Nodes;

namespace Esp.Control;

/// <summary>The gateway's replies at one moment.</summary>
/// <param name="Seconds">On a steady clock.</param>
internal sealed record Sample(double Seconds, JsonNode Counters, JsonNode Ports, JsonNode Top)
{
    /// <summary>Whether it is of the same dataplane, so that its counters go on from the other's.</summary>
    public bool Follows(Sample earlier) =>
        JsonNode.DeepEquals(Counters["dataplane"]!["processId"], earlier.Counters["dataplane"]!["processId"])
        && (ulong)Counters["polls"]! >= (ulong)earlier.Counters["polls"]!;
}

internal sealed record PacketRates(
    double Received, double Transmitted, double Encrypted, double Decrypted, double Bypassed, double Dropped);

internal sealed record FlowRate(double PacketsPerSecond, double BitsPerSecond);

internal sealed record PortRates(
    string Name, bool LinkUp, FlowRate Received, FlowRate Transmitted, double MissedPerSecond);

/// <param name="Load">The share of polls that found packets, from 0 to 1.</param>
internal sealed record CoreRates(int Core, double Load, double PacketsPerSecond);

internal sealed record DropRate(string Reason, double PacketsPerSecond, ulong Total);

/// <summary>What happened between two samples. It is also the report of <c>esp top --json</c>.</summary>
/// <param name="Drops">The reasons that have ever counted, the fastest first.</param>
internal sealed record Rates(
    bool Ok, DateTime Time, double Seconds, PacketRates PacketsPerSecond, PortRates[] Ports, CoreRates[] Cores,
    int Sas, SaRateView[] BusiestSas, DropRate[] Drops)
{
    public static Rates Between(Sample before, Sample now)
    {
        double seconds = now.Seconds - before.Seconds;
        DropRate[] drops =
        [
            .. now.Counters["drops"]!.AsObject().Select(drop => new DropRate(drop.Key,
                    Rate((before.Counters["drops"]!, now.Counters["drops"]!), drop.Key), (ulong)drop.Value!))
                .Where(drop => drop.Total > 0).OrderByDescending(drop => (drop.PacketsPerSecond, drop.Total)),
        ];
        (JsonNode, JsonNode) all = (before.Counters, now.Counters);
        return new Rates(true, DateTime.UtcNow, Math.Round(seconds, 3),
            new(Rate(all, "received"), Rate(all, "transmitted"), Rate(all, "encrypted"), Rate(all, "decrypted"),
                Rate(all, "bypassed"), Math.Round(drops.Sum(drop => drop.PacketsPerSecond), 2)),
            [.. Items(before.Ports["items"]).Zip(Items(now.Ports["items"]), Port)],
            [.. Items(before.Counters["workers"]).Zip(Items(now.Counters["workers"])).Select(Core)],
            (int)now.Top["sas"]!, [.. Items(now.Top["items"]).Select(Sa)], drops);

        double Rate((JsonNode, JsonNode) pair, string name) => Math.Round(Growth(pair, name) / seconds, 2);

        PortRates Port(JsonNode earlier, JsonNode port)
        {
            (JsonNode, JsonNode) pair = (earlier["counters"]!, port["counters"]!);
            return new((string)port["name"]!, (bool)port["linkUp"]!, Flow("received"), Flow("transmitted"),
                Rate(pair, "missed"));

            FlowRate Flow(string way) => new(Rate(pair, $"{way}Packets"), Math.Round(8 * Rate(pair, $"{way}Bytes")));
        }

        CoreRates Core((JsonNode, JsonNode Now) pair) => new((int)pair.Now["core"]!,
            Math.Round(Math.Min(1, Growth(pair, "busyPolls") / Math.Max(1, Growth(pair, "polls"))), 4),
            Rate(pair, "received"));
    }

    private static IEnumerable<JsonNode> Items(JsonNode? list) => list!.AsArray().OfType<JsonNode>();

    // A device may clear its counters when it is reset.
    private static double Growth((JsonNode Before, JsonNode Now) pair, string name) =>
        (ulong)pair.Now[name]! - Math.Min((ulong)pair.Before[name]!, (ulong)pair.Now[name]!);

    private static SaRateView Sa(JsonNode sa) => new((string)sa["id"]!, (string)sa["connection"]!,
        Words.Directions.Parse((string)sa["direction"]!), (string)sa["spi"]!, (double)sa["packetsPerSecond"]!,
        (double)sa["bitsPerSecond"]!);
}
