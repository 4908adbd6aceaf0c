using System.ComponentModel;

namespace Esp.Control;

[Description("An RFC 4301 SPD entry, for both directions.")]
internal sealed record PolicyView
{
    public string? Id { get; init; }

    [ReadOnly(true)]
    public Owner? Owner { get; init; }

    [Description("Prefixes on the protected side.")]
    public required string[] Local { get; init; }

    [Description("Prefixes beyond the unprotected side.")]
    public required string[] Remote { get; init; }

    public required PolicyAction Action { get; init; }

    [Description("Required to protect.")]
    public string? Connection { get; init; }

    [Description("A number, or a name such as \"tcp\".")]
    public NumberOrText? Protocol { get; init; }

    [Description("Ports, and ranges such as \"1024-65535\".")]
    public NumberOrText[]? LocalPorts { get; init; }

    public NumberOrText[]? RemotePorts { get; init; }

    [Description("A number or a range.")]
    public NumberOrText? IcmpType { get; init; }

    [Description("A number or a range, for a single icmpType.")]
    public NumberOrText? IcmpCode { get; init; }

    [Description("Lower first; ties go by id. 1000 by default.")]
    public int Priority { get; init; }

    public static PolicyView From(Policy policy) => new()
    {
        Id = policy.Id,
        Owner = policy.Origin.Owner,
        Local = [.. policy.Local.Select(prefix => prefix.ToString())],
        Remote = [.. policy.Remote.Select(prefix => prefix.ToString())],
        Action = policy.Action,
        Connection = policy.Connection,
        Protocol = policy.Protocol is { } number ? new((object?)Protocols.NameOf(number) ?? number) : null,
        LocalPorts = Ports(policy.LocalPorts),
        RemotePorts = Ports(policy.RemotePorts),
        IcmpType = policy.MessageTypes is { } types ? Output.Range(types.First >> 8, types.Last >> 8) : null,
        IcmpCode = policy.MessageTypes is { } codes && ((byte)codes.First, (byte)codes.Last) is not (0, 255)
            ? Output.Range((byte)codes.First, (byte)codes.Last)
            : null,
        Priority = policy.Priority,
    };

    private static NumberOrText[]? Ports(PortRange[] ranges) =>
        ranges.Length == 0 ? null : [.. ranges.Select(range => Output.Range(range.First, range.Last))];
}
