namespace Esp.Core;

/// <summary>The start of every SA, policy, route, neighbour and connection.</summary>
internal struct Entry
{
    public Name Id;

    /// <summary>Of the whole allocation, in bytes.</summary>
    public int Size;

    /// <summary>See <see cref="Request.Mark"/>.</summary>
    public bool IsMarked;
}

/// <summary>
/// Bursts see the SAs and policies in one of two views, and a transaction swaps them in one store. What it adds is
/// hidden in the old view and what it removes in the new one, so no burst sees half of it.
/// </summary>
internal enum View : byte
{
    /// <summary>For an entry that is hidden in no view.</summary>
    Neither,
    Even,
    Odd,
}
