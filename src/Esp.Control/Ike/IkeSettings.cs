namespace Esp.Control;

/// <summary><c>ike</c> in the configuration.</summary>
/// <param name="MaxPairs">The most pairs of prefixes that the daemon's policies and holds may have together.</param>
internal sealed record IkeSettings(int MaxPairs = IkeSettings.DefaultMaxPairs)
{
    /// <summary>Half of it, which one peer may take, holds the least tidy pair of IPv6 ranges.</summary>
    public const int DefaultMaxPairs = 131_072, MostPairs = 4_000_000;

    public static IkeSettings Read(Field? field) =>
        new(field?.Object("maxPairs")["maxPairs"]?.Integer(2, MostPairs) ?? DefaultMaxPairs);
}
