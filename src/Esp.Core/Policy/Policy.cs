namespace Esp.Core;

/// <summary>
/// An SPD entry. Its rules follow it in memory, then its local and its remote port ranges, then each rule's link back,
/// then the networks that it protects.
/// </summary>
[StructLayout(LayoutKind.Sequential, Size = 192)]
internal unsafe struct Policy
{
    public Entry Entry;
    public Rule* Rules;
    public Connection* Connection;
    public int RuleCount;
    public int Priority;
    public int LocalPortCount, RemotePortCount;
    public PolicyRole Role;
    public int NetworkCount;

    public readonly PortRange* Ports => (PortRange*)(Rules + RuleCount);

    public readonly Rule** PreviousRules => (Rule**)(Ports + LocalPortCount + RemotePortCount);

    public readonly ProtectedNetwork* Networks => (ProtectedNetwork*)(PreviousRules + RuleCount);

    public static int ExtraBytes(int rules, int portRanges, int networks) => (rules * (sizeof(Rule) + sizeof(Rule*)))
        + (portRanges * sizeof(PortRange)) + (networks * sizeof(ProtectedNetwork));

    /// <summary>The SPD's order: by priority, then by id.</summary>
    public readonly bool Precedes(Policy* other) =>
        Priority != other->Priority ? Priority < other->Priority : Entry.Id.CompareTo(other->Entry.Id) < 0;

    public readonly bool AllowsPorts(int local, int remote) =>
        Allows(new(Ports, LocalPortCount), local) && Allows(new(Ports + LocalPortCount, RemotePortCount), remote);

    private static bool Allows(ReadOnlySpan<PortRange> ranges, int port)
    {
        foreach (PortRange range in ranges)
        {
            if (range.Contains(port))
                return true;
        }
        return ranges.IsEmpty;
    }
}

/// <summary>One pair of a policy's local and remote prefixes: all that a lookup reads, in one cache line.</summary>
[StructLayout(LayoutKind.Sequential, Size = 64)]
internal unsafe struct Rule : IChained<Rule>
{
    public Vector128<byte> Local, Remote;

    /// <summary>Null unless the action is to protect.</summary>
    public Connection* Connection;

    /// <summary>The next rule of the same two prefixes, or null.</summary>
    public Rule* Next;

    /// <summary>
    /// The priority, then the start of the id: it settles most questions of order without the policy.
    /// </summary>
    public ulong Order;

    /// <summary>The <see cref="Shape.Id"/> of the two prefixes.</summary>
    public ushort Shape;

    /// <summary>Its place among its policy's rules, of which there are at most 2^16.</summary>
    public ushort Place;
    public PolicyAction Action;
    public View HiddenIn;
    public UpperLayer Selects;
    public byte Protocol;

    public readonly Policy* Policy => (Policy*)((Rule*)Unsafe.AsPointer(in this) - Place) - 1;

    public readonly bool HasProtocol => Selects != UpperLayer.Any;

    public readonly bool HasPorts => Selects == UpperLayer.ProtocolAndPorts;

    public static Rule** NextOf(Rule* entry) => &entry->Next;

    public static Rule** PreviousOf(Rule* entry) => entry->Policy->PreviousRules + entry->Place;

    public static bool HaveOneKey(Rule* first, Rule* second) =>
        first->Shape == second->Shape && first->Local == second->Local && first->Remote == second->Remote;

    /// <summary>
    /// Whether this rule's verdict on a fragment is only a guess, until the datagram's first fragment is known. An IPv6
    /// fragment need not even name the same protocol as the first (RFC 8200 4.5).
    /// </summary>
    public readonly bool NeedsWholeDatagram(Packet* packet) =>
        packet->IsUnvettedFragment && (HasPorts || (HasProtocol && packet->Version == 6));

    public readonly bool IsHold => Action == PolicyAction.Discard && Policy->Role == PolicyRole.Hold;

    /// <summary>For a rule with a protocol. A fragment that might match does.</summary>
    public readonly bool MatchesUpperLayer(Packet* packet, Direction direction)
    {
        if (packet->IsUnvettedFragment)
            return packet->Version == 6 || packet->Protocol == Protocol;
        return packet->Protocol == Protocol && (!HasPorts || (packet->TryGetPorts(out int source, out int destination)
            && (direction == Direction.Out
                ? Policy->AllowsPorts(source, destination)
                : Policy->AllowsPorts(destination, source))));
    }
}

/// <summary>What a rule looks at besides the addresses.</summary>
internal enum UpperLayer : byte
{
    Any, Protocol, ProtocolAndPorts,
}
