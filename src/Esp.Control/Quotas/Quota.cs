namespace Esp.Control;

/// <summary>Something that one tenant could use up for all.</summary>
/// <param name="Name">In the configuration, in refusals and in metrics.</param>
/// <param name="What">Follows a number in a refusal.</param>
/// <param name="Default">The limit unless the configuration sets one.</param>
internal sealed record Quota(string Name, string What, long Default)
{
    public static readonly Quota Sas = new("sas", "SAs", 100_000),
        Policies = new("policies", "policies", 100_000),
        Routes = new("routes", "routes", 100_000),
        TableBytes = new("tableBytes", "bytes of table memory", 256 << 20),
        TfcSas = new("tfcSas", "SAs with dummy packets or a constant rate", 128),
        TfcPacketsPerSecond = new("tfcPacketsPerSecond", "dummy or constant-rate packets a second", 1_000_000),
        MulticastSas = new("multicastSas", "inbound SAs for multicast groups", 512),
        Groups = new("groups", "groups", 64),
        ChangesPerSecond = new("changesPerSecond", "changes a second", 5000) { Least = 1 },
        Requests = new("requests", "requests at once", 256) { Least = 1 },
        EventStreams = new("eventStreams", "open streams of events", 32);

    /// <summary>The quotas that entries count towards.</summary>
    public static readonly Quota[] OnEntries =
        [Sas, Policies, Routes, TableBytes, TfcSas, TfcPacketsPerSecond, MulticastSas];

    public static readonly Quota[] All = [.. OnEntries, Groups, ChangesPerSecond, Requests, EventStreams];

    /// <summary>The lowest limit that still lets a tenant delete its entries.</summary>
    public long Least { get; private init; }

    /// <summary>How much an entry counts towards each of <see cref="OnEntries"/>, in their order.</summary>
    public static void AddUse(Span<long> amounts, Entry entry, int times)
    {
        SaSettings sa = (entry as Sa)?.Settings ?? default;
        ReadOnlySpan<long> use =
        [
            entry is Sa ? 1 : 0, entry is Policy ? 1 : 0, entry is Route ? 1 : 0, entry.TableBytes,
            sa.Tfc.IsPaced ? 1 : 0, sa.Tfc.DummiesPerSecond + sa.Tfc.PacketsPerSecond,
            sa is { Direction: Direction.In, Destination.IsMulticast: true } ? 1 : 0,
        ];
        for (int i = 0; i < use.Length; i++)
            amounts[i] += times * use[i];
    }
}
