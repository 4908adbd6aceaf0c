namespace Esp.Control;

internal enum IkeAction { Protect, Trap, Pass, Drop }

/// <summary>One use that the daemon has for a pair of selectors, in one direction.</summary>
/// <param name="Sa">The number of the SA that protects.</param>
/// <param name="ManualPriority">0 for none.</param>
internal sealed record IkePolicy(ulong Number, Direction Direction, IkeAction Action, Selector Local, Selector Remote,
    uint Reqid, ulong Sa, int ManualPriority)
{
    // charon's order, between what is kept for administrators and the default priority. A bypass or a discard that
    // is meant as the last resort then never comes first.
    public const int PassPriority = 150, FirstPriority = 200, DropPriority = 990;
    public const int LastPriority = FirstPriority + (Grades * LongestPair) + Grades - 1;

    private const int LongestPair = 256, Grades = 3;

    /// <summary>The peer's identity, as <see cref="IkeNames.Peer"/> gives it. Null if the daemon names none.</summary>
    public string? Peer { get; init; }

    /// <summary>Null if a policy can say it.</summary>
    public string? Fault =>
        Selector.FaultOfPair(Local, Remote) is { } fault ? $"the selectors {Local} and {Remote}: {fault}" : null;

    /// <summary>Longer prefixes come first; then those with ports, and those with a protocol.</summary>
    public int Priority => ManualPriority != 0 ? ManualPriority : Action switch
    {
        IkeAction.Pass => PassPriority,
        IkeAction.Drop => DropPriority,
        _ => FirstPriority + (Grades * (LongestPair - Local.Length - Remote.Length))
            + (Local.Ports != Selector.AnyPort || Remote.Ports != Selector.AnyPort ? 0
                : (Local.Protocol | Remote.Protocol) != 0 ? 1
                : 2),
    };

    /// <summary>Holds only if the document has no problems.</summary>
    public static IkePolicy Read(Field field)
    {
        Members policy =
            field.Object("number", "direction", "action", "local", "remote", "reqid", "sa", "priority", "peer");
        return new(policy.Required("number")?.Unsigned(1, long.MaxValue) ?? 0,
            Words.Directions.Read(policy.Required("direction")) ?? Direction.In,
            Words.IkeActions.Read(policy.Required("action")) ?? IkeAction.Drop,
            Selector.Read(policy.Required("local"))!, Selector.Read(policy.Required("remote"))!,
            (uint)(policy["reqid"]?.Unsigned(0, uint.MaxValue) ?? 0), policy["sa"]?.Unsigned(0, long.MaxValue) ?? 0,
            (int)Math.Min(policy["priority"]?.Unsigned(0, uint.MaxValue) ?? 0, int.MaxValue))
        {
            // A peer chooses its identity, so none may be a reason to refuse a session.
            Peer = policy["peer"]?.Token() is [_, ..] identity ? IkeNames.Peer(identity) : null,
        };
    }
}
