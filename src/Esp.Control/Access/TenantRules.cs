using Esp.Certificates;
using static Microsoft.AspNetCore.Http.StatusCodes;

namespace Esp.Control;

/// <summary>
/// What a tenant may change; docs/security.md gives the reasons. No refusal names or describes an entry that is out
/// of its reach. <see cref="ConnectionUse"/> and <see cref="SpiUse"/> have the rules that bind everybody.
/// </summary>
internal sealed class TenantRules(Tables tables, Grant grant, IReadOnlyList<Port> ports)
{
    /// <summary>Lower numbers are kept for administrators, so that they can always come first.</summary>
    public const int FirstPriority = 100;

    private const int NatTraversalPort = 4500;
    private const string Outside = TenantPorts.Outside, Reserved = "is for administrators";

    private static readonly Prefix[] Groups =
        [Addresses.ParsePrefix("224.0.0.0/4")!.Value, Addresses.ParsePrefix("ff00::/8")!.Value];

    private readonly Reach _before = new(tables, grant);
    private Rivals? _rivals;

    /// <summary>Call before the changes are made.</summary>
    /// <exception cref="RefusalException"/>
    public void Vet(Change change)
    {
        if (change.Value is Sa or Policy
            && (IkeNames.IsReserved(change.Id) || IkeNames.IsReserved(Tables.ConnectionOf(change.Value))))
        {
            throw change.Refusal(Status403Forbidden, IkeNames.IsReserved(change.Id) ? "id" : "connection",
                "begins with \"ike-\", which is kept for the IKE daemon");
        }
        if ((FaultOfOld(tables.Find(change.Kind, change.Id)) ?? FaultOfNew(change.Value)) is var (field, cause))
            throw change.Refusal(Status403Forbidden, field, cause);
    }

    /// <summary>Call once they are made. SAs without a policy would be out of reach, and wait for anyone's.</summary>
    /// <exception cref="RefusalException"/>
    public void VetEndState(Transaction transaction)
    {
        HashSet<string> vetted = [];
        foreach ((Change change, Entry? old) in transaction.Steps)
        {
            if (change.Value is Sa sa && HasOnlySas(sa.Connection))
                throw change.Refusal(Status403Forbidden, "connection", "has no policy of yours; put that first");
            if (old is Policy { Connection: { } name } && HasOnlySas(name))
                throw change.Refusal(Status409Conflict, "id", "is the last policy of its SAs; delete them first");
            if (change.Value is Policy { Connection: { } used } policy
                && tables.Connection(used)!.SasToInnerDestination > 0 && HasOthersGroup(policy))
            {
                throw change.Refusal(Status403Forbidden, "remote", $"has a group that {Outside}");
            }
            if (change.Value is Sa { SendsToInnerDestination: true } sender && vetted.Add(sender.Connection)
                && tables.Connection(sender.Connection)!.Policies.Any(HasOthersGroup))
            {
                throw change.Refusal(Status403Forbidden, sender.Settings.Mode == SaMode.Transport ? "mode" : "preserve",
                    $"would send to a group in its policy's \"remote\" that {Outside}");
            }
        }
    }

    private bool HasOnlySas(string connection) => tables.Connection(connection) is { Sas: > 0, Policies.Count: 0 };

    // Of two prefixes that overlap, the longer is what they share.
    private bool HasOthersGroup(Policy policy) => Groups.Any(groups => policy.Remote.Any(remote =>
        IpResources.Of(groups).Overlaps(remote)
        && !grant.Blocks.Contains(remote.Length > groups.Length ? remote : groups)));

    /// <summary>Whoever sets a connection's SAs decides where its policies send, and under which keys.</summary>
    private (string, string)? FaultOfLock(Sa sa, string field) => tables.Connection(sa.Connection)?.ReservedPolicies > 0
        ? (field, $"a connection with a policy of priority below {FirstPriority} {Reserved} to change")
        : null;

    private (string, string)? FaultOfOld(Entry? old) => old switch
    {
        null => null,
        _ when !_before.Holds(old) => ("id", "is not available; choose another"),
        Neighbor or Policy { Priority: < FirstPriority } or Policy { Origin.Owner: Owner.Ike } =>
            ("id", $"names an entry that {Reserved} to change"),
        Sa sa => FaultOfLock(sa, "id"),
        _ => null,
    };

    private (string, string)? FaultOfNew(Entry? entry) => entry switch
    {
        null => null,
        Policy policy => FaultOf(policy),
        Sa sa => FaultOf(sa.Settings) ?? FaultOfConnection(sa.Connection) ?? FaultOfLock(sa, "connection"),
        Route { Port.Side: Side.Unprotected } => ("port", $"is unprotected, and that side's table {Reserved}"),
        Route route when !grant.Blocks.Contains(route.To) => ("to", Outside),
        Route { Via.IsNone: true } => ("via", $"is required: a route that names only a link {Reserved}"),
        Route route => grant.Blocks.Contains(route.Via) ? null : ("via", Outside),
        // Others' routes may lead through the address, and a MAC address is in nobody's blocks.
        _ => ("address", $"a static neighbor {Reserved}"),
    };

    private (string, string)? FaultOf(Policy policy)
    {
        if (!grant.Covers(policy))
            return ("local", Outside);
        if (policy.Action == PolicyAction.Bypass)
            return ("action", $"bypass {Reserved}");
        if (policy.Priority < FirstPriority)
            return ("priority", $"below {FirstPriority} {Reserved}");
        if ((_rivals ??= FindRivals()).LoseTrafficTo(policy))
            return ("priority", "would take traffic from a policy that is not yours");
        return policy.Connection is null ? null : FaultOfConnection(policy.Connection);
    }

    /// <summary>Others' policies that cover some of the tenant's addresses. A last resort is nobody's.</summary>
    private Rivals FindRivals() => new(tables.Holdings.OthersPoliciesNear(grant)
        .Where(policy => policy is not { Connection: null, Priority: > Policy.DefaultPriority }
            && policy.Local.Any(grant.Blocks.Overlaps) && !_before.Holds(policy)));

    private (string, string)? FaultOf(in SaSettings sa)
    {
        bool isInbound = sa.Direction == Direction.In;
        (string field, Address near) = isInbound ? ("destination", sa.Destination) : ("source", sa.Source);
        if (sa.Destination.IsMulticast && !grant.Blocks.Contains(sa.Destination))
            return ("destination", $"is a group that {Outside}");
        // An inbound SA for another's host would take ESP that is passing through to it.
        if (!near.IsNone && !grant.Blocks.Contains(near) && (sa.Mode == SaMode.Transport || !IsOuterAddress(near)))
            return (field, sa.Mode == SaMode.Transport ? Outside : $"{Outside}, nor the gateway's unprotected address");
        // Whatever reaches a port of an inbound SA is taken for ESP, for all clients alike.
        return (isInbound ? sa.UdpDestinationPort : sa.UdpSourcePort) is 0 or NatTraversalPort
            ? null
            : (isInbound ? "udp.destinationPort" : "udp.sourcePort", $"other than {NatTraversalPort} {Reserved}");
    }

    private bool IsOuterAddress(Address address) =>
        ports.Any(port => port.Side == Side.Unprotected && port.Addresses.Any(own => own.Address == address));

    private (string, string)? FaultOfConnection(string name) =>
        tables.Connection(name) is null || _before.HoldsConnection(name)
            ? null
            : ("connection", "is not available; choose another name");
}
