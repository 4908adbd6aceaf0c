namespace Esp.Control;

/// <summary>Reads a policy.</summary>
internal static class PolicyReader
{
    private const int MaxPortRanges = 256;

    private static readonly string[] Names =
    [
        "id", "local", "remote", "action", "connection", "protocol", "localPorts", "remotePorts", "icmpType",
        "icmpCode", "priority", "owner",
    ];

    public static Policy? Read(Field value, string? id)
    {
        Members policy = value.Object(Names);
        id = policy.Id(id, required: true);
        PolicyAction? action = Words.Actions.Read(policy.Required("action"));
        string? connection = ReadConnection(policy, action);

        int problems = value.Document.ProblemCount;
        Prefix[] local = ReadPrefixes(policy.Required("local")), remote = ReadPrefixes(policy.Required("remote"));
        if (value.Document.ProblemCount == problems && local.Length > 0 && remote.Length > 0)
            CheckPairs(policy, local, remote);

        problems = value.Document.ProblemCount;
        byte? protocol = Protocols.Read(policy["protocol"]);
        if (value.Document.ProblemCount == problems)
            CheckProtocol(policy, protocol);
        return new Policy(id ?? "", action ?? PolicyAction.Discard, connection, local, remote)
        {
            Priority = policy["priority"]?.Integer(0, int.MaxValue) ?? Policy.DefaultPriority,
            Protocol = protocol,
            LocalPorts = ReadPorts(policy["localPorts"]),
            RemotePorts = ReadPorts(policy["remotePorts"]),
            MessageTypes = ReadMessageTypes(policy),
        };
    }

    private static string? ReadConnection(Members policy, PolicyAction? action)
    {
        if (action == PolicyAction.Protect)
            return policy.Required("connection", "is required to protect")?.String(Name.MaxBytes);

        // Whoever names a connection expects encryption. A discard leaks nothing, so there it may stay.
        if (action == PolicyAction.Bypass)
            policy["connection"]?.Refuse("must be left out: a bypass sends packets in the clear");
        return null;
    }

    private static Prefix[] ReadPrefixes(Field? field) => field is null ? []
        : [.. field.OneOrMore(PolicySpec.MaxPairs).Select(item => item.Network() ?? default).Distinct()];

    private static void CheckPairs(Members policy, Prefix[] local, Prefix[] remote)
    {
        if ((long)local.Length * remote.Length > PolicySpec.MaxPairs)
            policy.Refuse("remote", $"makes more than {PolicySpec.MaxPairs} pairs with local; split the policy");
        else if (!local.Any(near => remote.Any(far => near.Address.Version == far.Address.Version)))
            policy.Refuse("remote", "shares no IP version with local, so nothing could match");
    }

    private static void CheckProtocol(Members policy, byte? protocol)
    {
        if (!Protocols.HasPorts(protocol))
        {
            foreach (string name in (ReadOnlySpan<string>)["localPorts", "remotePorts"])
                policy[name]?.Refuse("needs a protocol with ports: tcp, udp, sctp, dccp or udplite");
        }
        if (!Protocols.HasMessageTypes(protocol))
            policy["icmpType"]?.Refuse("needs the protocol icmp, icmpv6 or mobility");
    }

    private static PortRange[] ReadPorts(Field? field) => field is null ? []
        : [.. field.OneOrMore(MaxPortRanges).Select(item => item.Range(ushort.MaxValue) ?? default)
            .Select(range => new PortRange((ushort)range.First, (ushort)range.Last))];

    private static PortRange? ReadMessageTypes(Members policy)
    {
        (int First, int Last)? types = policy["icmpType"]?.Range(255);
        if (policy["icmpType"] is null || types?.First != types?.Last)
            policy["icmpCode"]?.Refuse("needs a single icmpType (RFC 4301 4.4.1.1)");
        (int firstCode, int lastCode) = policy["icmpCode"]?.Range(255) ?? (0, 255);
        return types is var (first, last)
            ? new PortRange((ushort)((first << 8) | firstCode), (ushort)((last << 8) | lastCode))
            : null;
    }
}
