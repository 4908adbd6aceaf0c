namespace Esp.Control;

/// <summary>Whose an entry is. A reload touches only the file's. Stored as a word, so more can be added.</summary>
internal enum Owner : byte { File, Rest, Ike, Group }

/// <summary>Where an entry came from.</summary>
/// <param name="Grant">The blocks of the tenant that put it; null for an administrator and for the file.</param>
/// <param name="Place">Orders a connection's outbound SAs, the newest last. The file's start below zero.</param>
/// <param name="Row">Its number in the store; 0 if it is not there.</param>
internal readonly record struct Origin(Owner Owner, Grant? Grant, long Place, long Row)
{
    /// <summary>Marks the commit by which a cluster has it; 0 if it is this gateway's own.</summary>
    public long Stamp { get; init; }

    public bool IsShared => Stamp != 0;
}
