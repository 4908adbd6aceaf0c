namespace Esp.Control;

/// <summary>A policy of the gateway in the making: Linux's policies for both directions of some traffic.</summary>
/// <param name="Traffic">As the Linux machine sends it.</param>
/// <param name="Origin">What notes about it point to.</param>
internal sealed record PolicyPair(XfrmSelector Traffic, XfrmPolicy Origin, XfrmPolicy? Out, XfrmPolicy? In)
{
    public PolicyAction Action { get; set; }

    public string? Connection { get; set; }
}

/// <summary>
/// Linux has a table of policies for each direction, and the gateway one for both. This joins them, and discards what
/// one table could not treat as strictly as Linux does.
/// </summary>
internal sealed class PolicyPairing(XfrmDatabase database)
{
    private const string Discarded = "the gateway discards this traffic";

    public List<PolicyPair> Pairs()
    {
        HashSet<XfrmSelector> sent =
            [.. database.Policies.Where(each => each.Direction == XfrmDirection.Out).Select(each => each.Selector)];
        List<XfrmPolicy> policies = [];
        foreach (XfrmPolicy policy in database.Policies)
        {
            // Linux also consults "dir fwd" about packets that are on their way into a tunnel.
            bool isOutgoing = policy.Direction == XfrmDirection.Forward && sent.Contains(policy.Selector)
                && !sent.Contains(policy.Selector.Reversed);
            if (policy is { Action: PolicyAction.Bypass, Obstacle: { } obstacle })
                database.LeaveOut(policy, obstacle);
            else if (!isOutgoing)
                policies.Add(policy);
            else if (policy.Action == PolicyAction.Protect)
                database.Note(policy, "passed over: it has \"dir fwd\", and the addresses of outgoing traffic");
        }
        return [.. policies
            .GroupBy(policy => policy.Direction == XfrmDirection.Out ? policy.Selector : policy.Selector.Reversed)
            .Select(group => Join(group.Key, [.. group]))];
    }

    /// <summary>In the order in which the gateway is to try them, once each has its action and connection.</summary>
    public List<PolicyPair> Ordered(List<PolicyPair> pairs)
    {
        PolicyPair[] sorted =
            [.. pairs.OrderBy(pair => pair.Origin.Priority).ThenByDescending(pair => Strictness(pair.Action))];
        XfrmPolicy[] forwarding = [.. database.Policies.Where(policy => policy.Direction == XfrmDirection.Forward)];
        XfrmPolicy[] blocks = Array.FindAll(forwarding, policy => policy.Blocks);
        ILookup<int, int> overlaps = Overlaps.Among([.. sorted.Select(pair => pair.Traffic)], database);
        XfrmPolicy[] passes =
            Array.FindAll(forwarding, policy => policy is { Action: PolicyAction.Bypass, Obstacle: null });
        List<PolicyPair> ordered = [];
        foreach ((int index, PolicyPair pair) in sorted.Index())
        {
            foreach (PolicyPair later in overlaps[index].Select(place => sorted[place]))
            {
                if ((later.Action, later.Connection) == (pair.Action, pair.Connection)
                    || pair.Traffic.Overlap(later.Traffic) is not { } both)
                {
                    continue;
                }
                if (Outranks(later.Out, pair.Out) || Outranks(later.In, pair.In))
                    Exclude(both, $"in one direction, Linux prefers the policy at {later.Origin.Place}");
                else if (pair is { Action: PolicyAction.Bypass, In.Direction: XfrmDirection.In }
                    && later.In is { Direction: XfrmDirection.Forward, Action: not PolicyAction.Bypass })
                    Exclude(both, $"it has no \"dir fwd\", so Linux forwards by the policy at {later.In.Place}");
                else if (later.Origin.Priority == pair.Origin.Priority)
                    database.Note(pair.Origin, $"it is put before that at {later.Origin.Place}, of equal priority");
            }
            foreach (XfrmPolicy block in pair.Action == PolicyAction.Discard ? [] : blocks)
            {
                database.Charge(1);
                if (block.Selector.Overlap(pair.Traffic) is not { } both)
                    continue;
                database.Charge(passes.Length);
                if (!passes.Any(other => other.Priority < block.Priority && other.Selector.Covers(both)))
                    Exclude(both, $"the policy at {block.Place} keeps Linux from forwarding it");
            }
            ordered.Add(pair);

            void Exclude(XfrmSelector traffic, string reason)
            {
                database.LeaveOut(pair.Origin, $"the gateway discards traffic {traffic} and back: {reason}");
                if (pair.Action != PolicyAction.Discard)
                    ordered.Add(new PolicyPair(traffic, pair.Origin, null, null) { Action = PolicyAction.Discard });
            }
        }
        return ordered;
    }

    public void Discard(PolicyPair pair, XfrmPolicy culprit, string reason)
    {
        pair.Action = PolicyAction.Discard;
        database.LeaveOut(culprit, $"{reason}; {Discarded}");
    }

    private PolicyPair Join(XfrmSelector traffic, List<XfrmPolicy> policies)
    {
        XfrmPolicy? sent = First(XfrmDirection.Out), own = First(XfrmDirection.In);
        XfrmPolicy? received = First(XfrmDirection.Forward) ?? own;
        var pair = new PolicyPair(traffic, sent ?? received!, sent, received)
        {
            Action = policies.Select(policy => policy.Action).MaxBy(Strictness),
        };
        if (policies.Find(policy => Obstacle(policy) is not null) is { } culprit)
            Discard(pair, culprit, Obstacle(culprit)!);
        else if (pair.Action == PolicyAction.Discard && policies.Find(policy => !policy.Blocks) is { } passing)
            Discard(pair, passing, "another direction of the same traffic is blocked");
        else if (own is not null && !own.Templates.SequenceEqual(received!.Templates))
            Discard(pair, own, "\"dir in\" and \"dir fwd\" have different templates");
        else
            Describe(pair, policies);
        return pair;

        XfrmPolicy? First(XfrmDirection direction) =>
            policies.Where(policy => policy.Direction == direction).MinBy(policy => policy.Priority);
    }

    private void Describe(PolicyPair pair, List<XfrmPolicy> policies)
    {
        if (pair.Out?.Action != pair.In?.Action)
        {
            string action = Words.Actions[pair.Action];
            database.Note(pair.Origin, $"Linux has \"{action}\" for one direction, and the gateway for both");
        }
        if (pair.Action == PolicyAction.Bypass)
            database.Note(pair.Origin, "it has no template, so this traffic passes in the clear");
        if (pair is { In.Direction: XfrmDirection.In, Action: not PolicyAction.Discard })
            database.Note(pair.In, "without \"dir fwd\" it is for Linux's own addresses; here it is for all it names");
        foreach (XfrmPolicy policy in policies)
        {
            if (policy.Templates.Exists(template => template.IsOptional))
                database.Note(policy, "its template is optional (\"level use\"), and the gateway insists on ESP");
            if (policy.Limits.Count > 0)
                database.Note(policy, "its limits are not carried over: the gateway's policies do not expire");
        }
    }

    private static string? Obstacle(XfrmPolicy policy) => policy.Obstacle ?? policy switch
    {
        { Action: not PolicyAction.Protect } => null,
        { Templates: not [{ Protocol: "esp" }] } => "it asks for AH, IPComp or more than one layer",
        { Templates: [{ Mode: "tunnel" }] } => null,
        { Templates: [{ Mode: not "transport" and var mode }] } => $"the gateway has no {mode} mode",

        // Linux picks a state for each packet's addresses, where a connection has one outbound SA.
        { Selector: var hosts } => IsHost(hosts.Source) && IsHost(hosts.Destination) ? null
            : "in transport mode each pair of hosts needs a policy of its own",
    };

    private static bool IsHost(Prefix prefix) => prefix.Length == prefix.Address.Bits;

    private static bool Outranks(XfrmPolicy? one, XfrmPolicy? other) => one is not null && (other is null
        || one.Priority < other.Priority
        || (one.Priority == other.Priority && Strictness(one.Action) > Strictness(other.Action)));

    private static int Strictness(PolicyAction action) =>
        action switch { PolicyAction.Bypass => 0, PolicyAction.Protect => 1, _ => 2 };
}
