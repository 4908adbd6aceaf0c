namespace Esp.Control;

/// <summary>Compares what policies match, and their order.</summary>
internal static class PolicyOverlap
{
    /// <summary>As the dataplane orders them: by priority, and then by the bytes of the id.</summary>
    public static bool Precedes(this Policy first, Policy second) => first.Priority != second.Priority
        ? first.Priority < second.Priority
        : new Name(first.Id).CompareTo(new Name(second.Id)) < 0;

    /// <summary>A policy like the first that matches just what both match. Null if they share nothing.</summary>
    public static Policy? Intersect(this Policy one, Policy other)
    {
        Prefix[] local = Shared(one.Local, other.Local), remote = Shared(one.Remote, other.Remote);
        if (!local.Any(near => remote.Any(far => near.Address.Version == far.Address.Version))
            || (one.Protocol ?? other.Protocol) != (other.Protocol ?? one.Protocol)
            || Shared(one.LocalPorts, other.LocalPorts) is not { } localPorts
            || Shared(one.RemotePorts, other.RemotePorts) is not { } remotePorts
            || Shared(TypesOf(one), TypesOf(other)) is not { } types)
        {
            return null;
        }
        return one with
        {
            Local = local,
            Remote = remote,
            Protocol = one.Protocol ?? other.Protocol,
            LocalPorts = localPorts,
            RemotePorts = remotePorts,
            MessageTypes = types is [var only] ? only : null,
        };
    }

    /// <summary>Whether each prefix and range of the inner lies within one of the outer.</summary>
    public static bool Covers(this Policy outer, Policy inner) =>
        Covers(outer.Remote, inner.Remote) && Covers(outer.Local, inner.Local)
        && (outer.Protocol ?? inner.Protocol) == inner.Protocol && Covers(outer.LocalPorts, inner.LocalPorts)
        && Covers(outer.RemotePorts, inner.RemotePorts) && Covers(TypesOf(outer), TypesOf(inner));

    private static PortRange[] TypesOf(Policy policy) => policy.MessageTypes is { } types ? [types] : [];

    private static bool Contains(Prefix outer, Prefix inner) =>
        outer.Length <= inner.Length && outer.Contains(inner.Address);

    private static bool Covers(Prefix[] outer, Prefix[] inner) =>
        inner.All(each => outer.Any(wide => Contains(wide, each)));

    private static bool Covers(PortRange[] outer, PortRange[] inner) => outer.Length == 0 || (inner.Length > 0
        && inner.All(each => outer.Any(wide => wide.First <= each.First && each.Last <= wide.Last)));

    /// <summary>Two prefixes share the longer of them, or nothing.</summary>
    private static Prefix[] Shared(Prefix[] one, Prefix[] other) =>
    [
        .. one.Where(each => other.Any(wide => Contains(wide, each)))
            .Union(other.Where(each => one.Any(wide => Contains(wide, each)))),
    ];

    /// <summary>An empty list is any port, so null stands for none.</summary>
    private static PortRange[]? Shared(PortRange[] one, PortRange[] other)
    {
        if (one.Length == 0 || other.Length == 0)
            return [.. one, .. other];
        PortRange[] shared = [.. one
            .SelectMany(_ => other, (a, b) => new PortRange(Math.Max(a.First, b.First), Math.Min(a.Last, b.Last)))
            .Where(range => range.First <= range.Last)];
        return shared.Length == 0 ? null : shared;
    }
}
