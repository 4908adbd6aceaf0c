namespace Esp.Core.Tests;

/// <summary>By default, protects all between the host's networks and the remote ones.</summary>
internal sealed record TestPolicy(string Id = "branch", PolicyAction Action = PolicyAction.Protect, int Priority = 1000)
{
    public string Connection { get; init; } = "branch";

    public string[] Local { get; init; } = ["198.18.0.0/24", "2001:db8::/64"];

    public string[] Remote { get; init; } = ["198.19.0.0/24", "2001:db8:19::/64"];

    public PolicyRole Role { get; init; }

    public byte? Protocol { get; init; }

    public PortRange[] LocalPorts { get; init; } = [];

    public PortRange[] RemotePorts { get; init; } = [];

    public PortRange? MessageTypes { get; init; }

    public void WriteTo(ChangeWriter changes) => changes.Put(
        new PolicySpec
        {
            Id = new(Id),
            Connection = new(Action == PolicyAction.Protect ? Connection : ""),
            Action = Action,
            Role = Role,
            Priority = Priority,
            Protocol = Protocol,
            MessageTypes = MessageTypes,
        },
        [.. Local.Select(PrefixOf)], [.. Remote.Select(PrefixOf)], LocalPorts, RemotePorts);
}
