namespace Esp.Core;

/// <summary>
/// The most memory that an entry can take in the dataplane, with its state and its share of the indexes. Limits and
/// quotas count these figures, so that an entry costs the same on every machine and can be refused before it is built.
/// </summary>
internal static unsafe class TableCost
{
    /// <summary>A route or a neighbour.</summary>
    public const int OfNextHop = 192 + (2 * Slots);

    /// <summary>Once it is expanded, of any algorithm.</summary>
    public const int LargestKey = 1088;

    /// <summary>An entry's share of a <see cref="HashIndex{T}"/> at its emptiest.</summary>
    private const int Slots = HashIndex<Entry>.MostSlotsPerEntry * sizeof(ulong);

    private const int DeviceSession = 64;

    /// <summary>Every SA and policy pays for a connection, since it may be the only one that names it.</summary>
    private static long OfConnection => NativeHeap.Rounded(sizeof(Connection)) + Slots;

    public static long OfSa(in SaSettings settings) =>
        sizeof(Sa) + LargestKey + DeviceSession + (2 * Slots) + OfConnection + sizeof(StateRecord)
        + NativeHeap.Rounded(sizeof(StateLabel) + sizeof(SaState)
            + ReplayWindow.BytesFor(settings.Direction == Direction.In ? settings.ReplayWindow : 0));

    /// <param name="pairs">Of a local and a remote prefix of one family.</param>
    /// <param name="portRanges">Local and remote together.</param>
    /// <param name="locals">Its local prefixes.</param>
    public static long OfPolicy(int pairs, int portRanges, int locals) =>
        NativeHeap.Rounded(sizeof(Policy) + Policy.ExtraBytes(pairs, portRanges + 1, locals))
        + ((pairs + locals + 1L) * Slots) + OfConnection;
}
