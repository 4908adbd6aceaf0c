namespace Esp.Core.Tests;

public sealed class GroupTrafficTests : GatewayTest
{
    [Theory, MemberData(nameof(Families))]
    public void A_sender_preserves_the_inner_addresses(int v)
    {
        Out = TestSa.Outbound(v)
            .With(s => s with { Destination = AddressOf(Group(v)), PreserveSource = true, PreserveDestination = true });
        Rig.Apply(Out, new TestPolicy { Remote = ["233.252.0.0/24", "ff3e::/16"] });
        foreach (string group in (string[])[Group(v), Group(v) + "1"])
        {
            byte[] packet = Packets.Datagram(Host(v), group);
            SentFrame[] sent = Rig.Receive(Lan, Packets.Frame(GroupMac(v), HostMac, v == 4 ? 0x0800 : 0x86DD, packet));
            AssertProtected(packet, sent);
            Assert.Equal((Host(v), group), (sent[0].Ip.Source(), sent[0].Ip.Destination()));
            Assert.Equal(GroupMac(v)[..^2] + Convert.ToHexStringLower(BytesOf(group)[^1..]), sent[0].To);
        }
    }

    [Theory, MemberData(nameof(Families))]
    public void A_group_is_delivered_on_every_protected_port_unless_a_route_picks_one(int v)
    {
        byte[] packet = Join(v);
        SentFrame[] sent = Receive(In.Protect(packet, 1));
        Assert.Equal([(Lan, GroupMac(v)), (OtherLan, GroupMac(v))], sent.Select(frame => (frame.Port, frame.To)));
        Assert.All(sent, frame => Assert.Equal(packet.Forwarded(), frame.Ip));

        Rig.Apply(Changes.Route(Group(v), Lan));
        AssertDelivered(packet, Receive(In.Protect(packet, 1)));
    }

    [Theory, MemberData(nameof(Families))]
    public void A_preserved_address_must_be_the_inner_one(int v)
    {
        byte[] packet = Join(v), esp = In.Protect(packet, 1).Esp();
        AssertDropped(DropReason.SelectorMismatch, Receive(In.Wrap(esp, Stranger(v))));
        AssertDropped(DropReason.SelectorMismatch, Receive(In.Protect(Packets.Datagram(Remote(v), Group(v) + "1"), 2)));
    }

    [Theory, MemberData(nameof(Families))]
    public void Fragments_for_a_group_are_reassembled(int version)
    {
        byte[] packet = Join(version);
        Assert.Equal([packet.Forwarded(), packet.Forwarded()],
            Receive(In.Protect(packet, 1).Fragments(64)).Select(frame => frame.Ip));
    }

    [Theory]
    [InlineData(8)]
    [InlineData(12)]
    [InlineData(16)]
    public void A_sender_id_leads_every_IV_Cilium_31611(int bits)
    {
        foreach (int id in (int[])[0, 1, (1 << bits) - 1])
        {
            Rig = new();
            Connect(change: s => s with { SenderId = id, SenderIdBits = bits });
            SentFrame[] sent = Rig.FromLan([.. Enumerable.Repeat(Request(), 70)]);
            Assert.Equal(70, sent.Select(frame => frame.Ip.Iv()).Where(iv => iv >> (64 - bits) == (ulong)id).Distinct()
                .Count());
            AssertProtected(Request(), sent[^1..]);
        }
    }

    /// <summary>Installs an any-source SA, and returns a packet for it to carry.</summary>
    private byte[] Join(int version)
    {
        In = In.With(s => s with
        {
            Source = AddressOf(Remote(version)),
            Destination = AddressOf(Group(version)),
            Lookup = SaLookup.SpiDestination,
            ReplayWindow = 0,
            PreserveSource = true,
            PreserveDestination = true,
        });
        Rig.Apply(In, new TestPolicy { Local = ["233.252.0.0/24", "ff3e::/16"] });
        return Packets.Datagram(Remote(version), Group(version));
    }

    private SentFrame[] Receive(params byte[][] packets) => Rig.Receive(Wan,
        [.. packets.Select(ip => Packets.Frame(Wan, ip).With(0, Convert.FromHexString(GroupMac(ip.Version()))))]);
}
