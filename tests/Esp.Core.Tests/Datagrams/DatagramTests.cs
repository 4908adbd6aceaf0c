namespace Esp.Core.Tests;

public sealed unsafe class DatagramTests : GatewayTest
{
    private static readonly byte[] Ike = [.. "IKE_SA_INIT"u8], Marked = [0, 0, 0, 0, .. Ike];

    public DatagramTests() => Rig = new(hasHostInterface: true);

    private DatagramLink Kernel => Rig.Gateway.KernelLink;

    private DatagramLink Control => Rig.Gateway.ControlLink;

    [Theory, MemberData(nameof(Families))]
    public void IKE_reaches_the_kernel_whole(int v)
    {
        byte[] large = [.. Marked, .. new byte[3000]];
        Assert.Empty(Rig.FromWan([ToGateway(v, 500, Ike), ToGateway(v, 4500, Marked),
            .. ToGateway(v, 4500, large).Fragments(1200)]));
        Assert.Equal([Text(500, Ike), Text(4500, Marked), Text(4500, large)], Take(Kernel));
    }

    [Theory, MemberData(nameof(Families))]
    public void Nothing_else_reaches_the_kernel(int v)
    {
        Rig.Apply(In, Out, new TestPolicy { Local = ["0.0.0.0/0", "::/0"] });
        AssertDropped(DropReason.NotForUs, Rig.FromWan(ToGateway(v, 501, Ike)));
        AssertDropped(DropReason.NoSa, Rig.FromWan(ToGateway(v, 4500, Ike)));
        AssertDropped(DropReason.Malformed, Rig.FromWan(ToGateway(v, 500, Ike).Flipped(^1)));
        AssertDropped(DropReason.NotForUs, Rig.FromLan(Packets.Datagram(Host(v), WanAddress(v), Ike, 500, 500)));
        byte[] tunnelled = Packets.Datagram(Remote(v), WanAddress(v), [.. Ike, .. new byte[100]], 500, 500);
        AssertDropped(DropReason.NotForUs, Rig.FromWan(In.Protect(tunnelled, 1)));
        AssertDropped(DropReason.NotForUs,
            Rig.FromWan([.. tunnelled.Fragments(64).Select((part, i) => In.Protect(part, 2 + (ulong)i))]));
        Assert.Empty(Take(Kernel));
    }

    [Theory, MemberData(nameof(Families))]
    public void The_kernel_sends_only_IKE_and_only_from_the_ports_address(int v)
    {
        Connect();
        Assert.Equal(Ike, Only(Wan, Send(Kernel, WanAddress(v), Peer(v), 500, Ike)).Payload()[8..]);
        Assert.True(Only(Wan, Send(Kernel, WanAddress(v), Peer(v), 4500, [0xFF])).HasValidPayload());
        byte[] large = [.. Marked, .. new byte[3000]];
        Assert.Equal(large,
            Send(Kernel, WanAddress(v), Peer(v), 4500, large).Select(f => f.Ip).Joined().Payload()[8..]);

        AssertDropped(DropReason.NotForUs, Send(Kernel, WanAddress(v), Peer(v), 4500, Ike));
        AssertDropped(DropReason.NotForUs, Send(Kernel, WanAddress(v), Peer(v), 53, Ike));
        AssertDropped(DropReason.NotForUs, Send(Kernel, Host(v), Remote(v), 500, Ike));
        Assert.Equal(Wan, Assert.Single(Send(Kernel, WanAddress(v), Host(v), 500, Ike)).Port);
    }

    [Fact]
    public void A_flood_from_one_source_leaves_room_for_the_others()
    {
        const int Flood = 1000, Allowed = DatagramLink.PerSecondAndSource / 2;
        AssertDropped(DropReason.RateLimit, Rig.FromWan([.. Enumerable.Repeat(ToGateway(4, 500, Ike), Flood)]),
            Flood - Allowed);
        Assert.Equal(Allowed, Take(Kernel).Count);

        // One of them may share the flood's bucket.
        Rig.FromWan(
            [.. Enumerable.Range(1, 40).Select(i => Packets.Datagram($"198.18.9.{i}", WanAddress(), Ike, 9, 500))]);
        Assert.InRange(Take(Kernel).Count, 30, 40);
        Rig.TakeDrops();
    }

    [Theory, MemberData(nameof(Families))]
    public void A_listener_joins_its_group_and_takes_nothing_from_the_hosts(int v)
    {
        byte[] large = new byte[2000], announcement = Packets.Datagram(Peer(v), Group(v), Ike, 1, 9875);
        Rig.Gateway.Listeners.Set([new(AddressOf(Group(v)), 9875)]);
        Assert.Equal(2, Rig.Wait(3 * Second).Length);
        Assert.Empty(
            Rig.FromWan([announcement, .. Packets.Datagram(Peer(v), Group(v), large, 1, 9875).Fragments(800)]));
        AssertDropped(DropReason.NoPolicy, Rig.FromWan(Packets.Datagram(Peer(v), Group(v), Ike, 1, 9876)));
        Rig.Apply(new TestPolicy(Action: PolicyAction.Bypass) { Local = [Group(v)], Remote = [Peer(v)] });
        Assert.Equal([Lan, OtherLan], Rig.FromWan(announcement).Select(frame => frame.Port));
        Assert.Equal([Text(9875, Ike), Text(9875, large), Text(9875, Ike)], Take(Control));

        Rig.Gateway.Listeners.Set([]);
        Assert.Equal(2, Rig.Wait(3 * Second).Length);
        Rig.FromWan(announcement);
        Assert.Empty(Take(Control));
        Assert.Equal(GroupMac(v),
            Convert.ToHexStringLower(Assert.Single(Send(Control, WanAddress(v), Group(v), 9875, Ike)).Bytes[..6]));
    }

    [Fact]
    public void A_ring_keeps_records_of_any_length_in_order_over_many_laps()
    {
        RecordRing<int> ring = new(Rig.Gateway.Heap, 256);
        Random random = new(1);
        Queue<string> model = [];
        for (int i = 0; i < 10_000; i++)
        {
            byte[] data = new byte[random.Next(100)];
            random.NextBytes(data);
            if (ring.TryPush(i, data))
                model.Enqueue(Text(i, data));
            else
                Assert.NotEmpty(model);
            for (; model.Count > 0 && random.Next(2) == 0; ring.Pop())
                Assert.Equal(model.Dequeue(), Text(*ring.Peek(out ReadOnlySpan<byte> found), found));
            Assert.Equal(model.Count == 0, ring.IsEmpty);
        }
    }

    private static byte[] ToGateway(int v, int port, byte[] data) =>
        Packets.Datagram(Peer(v), WanAddress(v), data, 1234, port);

    private static string Text(int number, ReadOnlySpan<byte> data) => $"{number} {Convert.ToHexString(data)}";

    private static List<string> Take(DatagramLink link)
    {
        List<string> taken = [];
        for (DatagramHeader* header; (header = link.Received.Peek(out ReadOnlySpan<byte> data)) != null;)
        {
            taken.Add(Text(header->DestinationPort, data));
            link.Received.Pop();
        }
        return taken;
    }

    private SentFrame[] Send(DatagramLink link, string source, string destination, ushort port, byte[] data)
    {
        Assert.True(link.ToSend.TryPush(
            new(AddressOf(source), AddressOf(destination), port, port, Wan, 64) { Length = data.Length }, data));
        Rig.DoChores();
        return Rig.Io.TakeSent();
    }
}
