namespace Esp.Control.Tests;

public class SelectorTests
{
    private const string All = "0.0.0.0-255.255.255.255", All6 = "::-ffff:ffff:ffff:ffff:ffff:ffff:ffff:ffff";

    [Theory]
    [InlineData(All, "0.0.0.0/0")]
    [InlineData(All6, "::/0")]
    [InlineData("198.18.0.7-198.18.0.7", "198.18.0.7/32")]
    [InlineData("198.18.0.255-198.18.2.1", "198.18.0.255/32 198.18.1.0/24 198.18.2.0/31")]
    [InlineData("128.0.0.0-255.255.255.255", "128.0.0.0/1")]
    [InlineData("2001:db8::1-2001:db8::4", "2001:db8::1/128 2001:db8::2/127 2001:db8::4/128")]
    public void A_range_becomes_just_its_prefixes(string range, string prefixes) =>
        Assert.Equal(prefixes, string.Join(' ', Selector.Between(Of(range), Of(range)).Local));

    [Theory]
    [InlineData(6, 0, 65535, 0, 443, 443, null)]
    [InlineData(1, 0x0800, 0x08FF, 1, 0, 65535, null)]
    [InlineData(6, 0, 65535, 17, 0, 65535, "two protocols")]
    [InlineData(6, 65535, 0, 6, 0, 65535, "opaque")]
    [InlineData(0, 80, 80, 0, 0, 65535, "ports need")]
    [InlineData(1, 0x0800, 0x0800, 1, 0, 0, "message types")]
    [InlineData(1, 0x0301, 0x0400, 1, 0, 65535, "message types")]
    public void What_no_policy_can_say_is_refused_and_never_widened(
        byte near, ushort nearFirst, ushort nearLast, byte far, ushort farFirst, ushort farLast, string? cause)
    {
        string? fault =
            Selector.FaultOfPair(Of(All, near, new(nearFirst, nearLast)), Of(All, far, new(farFirst, farLast)));

        Assert.True(cause is null ? fault is null : fault?.Contains(cause) == true, fault);
    }

    [Fact]
    public void Priorities_keep_charons_order_between_the_administrators_and_the_default()
    {
        Selector host = Of("2001:db8::1-2001:db8::1"), network = Of("2001:db8::-2001:db8::ff");
        int[] priorities =
        [
            TenantRules.FirstPriority,
            PriorityOf(IkeAction.Pass, Of(All6)),
            PriorityOf(IkeAction.Protect, host with { Protocol = 6, Ports = new(1, 1) }),
            PriorityOf(IkeAction.Protect, host with { Protocol = 6 }),
            PriorityOf(IkeAction.Trap, host),
            PriorityOf(IkeAction.Protect, network with { Protocol = 6, Ports = new(1, 1) }),
            PriorityOf(IkeAction.Protect, Of(All6)),
            PriorityOf(IkeAction.Drop, host),
            Policy.DefaultPriority,
        ];

        Assert.Equal(priorities.Distinct().Order(), priorities);
        Assert.Equal(IkePolicy.LastPriority, priorities[^3]);

        static int PriorityOf(IkeAction action, Selector both) =>
            new IkePolicy(1, Direction.Out, action, both, both, Reqid: 1, Sa: 0, ManualPriority: 0).Priority;
    }

    private static Selector Of(string range, byte protocol = 0, PortRange? ports = null) =>
        new(Addresses.Parse(range.Split('-')[0])!.Value, Addresses.Parse(range.Split('-')[1])!.Value, protocol,
            ports ?? Selector.AnyPort);
}
