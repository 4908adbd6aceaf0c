namespace Esp.Control.Tests;

public class PolicyTests
{
    [Theory]
    [InlineData("'local': null", "local", "is required")]
    [InlineData("'local': []", "local", "must not be empty")]
    [InlineData("'local': ['198.18.0.1/24']", "local[0]", "the network is 198.18.0.0/24")]
    [InlineData("'local': ['198.18.0.0/33']", "local[0]", "must be a prefix")]
    [InlineData("'remote': ['2001:db8::/32']", "remote", "shares no IP version")]
    [InlineData("'connection': null", "connection", "required to protect")]
    [InlineData("'action': 'bypass'", "connection", "in the clear")]
    [InlineData("'protocol': 'tpc', 'localPorts': 1", "protocol", "one of icmp")]
    [InlineData("'remotePorts': 443", "remotePorts", "protocol with ports")]
    [InlineData("'protocol': 'icmp', 'localPorts': 443", "localPorts", "protocol with ports")]
    [InlineData("'protocol': 'tcp', 'localPorts': []", "localPorts", "must not be empty")]
    [InlineData("'protocol': 'tcp', 'localPorts': [1, 65536]", "localPorts[1]", "0 to 65535")]
    [InlineData("'protocol': 'tcp', 'icmpType': 8", "icmpType", "needs the protocol icmp")]
    [InlineData("'protocol': 1, 'icmpCode': 0", "icmpCode", "single icmpType")]
    [InlineData("'protocol': 1, 'icmpType': '3-4', 'icmpCode': 0", "icmpCode", "single icmpType")]
    [InlineData("'priority': -1", "priority", "from 0")]
    public void A_wrong_policy_is_refused(string changes, string field, string cause) =>
        Refused(AGateway().With("policies", APolicy(changes)), $"policies[0].{field}", cause);

    [Fact]
    public void The_pairs_of_prefixes_are_limited()
    {
        string hosts = string.Join(',', Enumerable.Range(0, 257).Select(i => $"'2001:db8::{i:x}'"));
        Refused(AGateway().With("policies", APolicy($"'local': [{hosts}], 'remote': [{hosts}]")),
            "policies[0].remote", "65536 pairs");
    }

    [Fact]
    public void Selectors_have_short_forms()
    {
        Policy policy = Read("'remote': ['198.19.0.7', '2001:db8::7'], 'protocol': 'UDP', 'localPorts': 53, "
            + "'remotePorts': [1, '1024-65535']");
        Assert.Equal(["198.19.0.7/32", "2001:db8::7/128"], policy.Remote.Select(prefix => prefix.ToString()));
        Assert.Equal((17, 1000), ((int?)policy.Protocol, policy.Priority));
        Assert.Equal([new PortRange(53, 53)], policy.LocalPorts);
        Assert.Equal([new(1, 1), new PortRange(1024, 65535)], policy.RemotePorts);
    }

    [Theory]
    [InlineData("'icmpType': 8", 0x0800, 0x08FF)]
    [InlineData("'icmpType': '1-4'", 0x0100, 0x04FF)]
    [InlineData("'icmpType': 3, 'icmpCode': '1-4'", 0x0301, 0x0304)]
    public void ICMP_types_and_codes_become_one_range_and_back(string changes, ushort first, ushort last)
    {
        Policy policy = Read($"'protocol': 'icmp', {changes}");
        Assert.Equal(new PortRange(first, last), policy.MessageTypes);
        SameJson(APolicy($"'protocol': 'icmp', {changes}, 'priority': 1000, 'owner': 'file'").ToJsonString(),
            Json(Meaning(policy)));
    }

    private static Policy Read(string changes) =>
        (Policy)Accepted(AGateway().With("policies", APolicy(changes))).Entries[0];
}
