namespace Esp.Core.Tests;

public sealed class NeighborTests : GatewayTest
{
    private const string NewMac = "02000000000c", Broadcast = "ffffffffffff";
    private ulong _sequence;

    public NeighborTests() => Connect();

    [Fact]
    public void ARP_is_answered_only_for_the_ports_own_address()
    {
        SentFrame reply = Assert.Single(Arp(1, Silent(4), LanAddress()));
        Assert.Equal((Lan, NewMac, 0x0806), (reply.Port, reply.To, reply.Type));
        Assert.Equal(Packets.Arp(2, PortMac(Lan), LanAddress(), Silent(4)).With(18, Convert.FromHexString(NewMac)),
            reply.Ip);
        Assert.Empty(Arp(1, Silent(4), WanAddress()));

        // The asker is known from then on.
        Assert.Equal(NewMac, Assert.Single(SendToSilent(4)).To);
    }

    [Fact]
    public void A_solicitation_is_answered_only_from_the_link()
    {
        byte[] question = Packets.Discovery(135, Silent(6), "ff02::1:ff00:1", LanAddress(6), NewMac);
        byte[] answer = Only(Lan, Rig.Receive(Lan, Packets.Frame("3333ff000001", NewMac, 0x86DD, question)));
        Assert.Equal(Packets.Discovery(136, LanAddress(6), Silent(6), LanAddress(6), PortMac(Lan)).With(44, 0xE0)
            .Summed(), answer);
        AssertDropped(DropReason.Malformed,
            Rig.FromLan(question.WithTtl(254), question.Flipped(^1), question.With(65, 0).Summed()), 3);
    }

    [Theory, MemberData(nameof(Families))]
    public void Packets_wait_in_order_until_the_neighbour_answers(int version)
    {
        SentFrame question = Assert.Single(SendToSilent(version, 81, 82, 83));
        Assert.Equal(version == 4 ? Broadcast : "3333ff000009", question.To);
        Assert.Equal(version == 4
            ? Packets.Arp(1, PortMac(Lan), LanAddress(), Silent(4))
            : Packets.Discovery(135, LanAddress(6), "ff02::1:ff00:9", Silent(6), PortMac(Lan)), question.Ip);
        Assert.Equal([(NewMac, 81), (NewMac, 82), (NewMac, 83)],
            Answer(version).Select(frame => (frame.To, frame.Ip.Length)));
        Assert.Equal(NewMac, Assert.Single(SendToSilent(version)).To);
    }

    [Fact]
    public void An_ESP_packet_waits_for_its_router_as_cipher_text()
    {
        Rig.Apply(new Deletion(Changes.Neighbor(Router(), Wan, RouterMac)));
        Assert.Equal(0x0806, Assert.Single(Rig.FromLan(Request())).Type);
        AssertProtected(Request(),
            Rig.Receive(Wan,
                Packets.Frame(PortMac(Wan), RouterMac, 0x0806, Packets.Arp(2, RouterMac, Router(), WanAddress()))));
    }

    [Theory, MemberData(nameof(Families))]
    public void A_neighbour_that_is_silent_three_times_is_given_up(int version)
    {
        Assert.Single(SendToSilent(version, 84, 84));
        Assert.Equal(2, Rig.Wait(4 * Second).Length);
        AssertDrops((DropReason.NoNeighbor, 2));
    }

    [Fact]
    public void Few_packets_wait_for_one_neighbour()
    {
        Assert.Single(SendToSilent(4, [.. Enumerable.Repeat(84, 300)]));
        AssertDrops((DropReason.NoNeighbor, 300 - 256));
        Assert.Equal(256, Answer(4).Length);
    }

    [Fact]
    public void A_neighbour_in_use_is_checked_without_loss_and_an_idle_one_is_forgotten()
    {
        Arp(1, Silent(4), LanAddress());
        int questions = 0;
        for (int second = 0; second < 100; second++)
        {
            Assert.Equal(NewMac, Assert.Single(SendToSilent(4)).To);
            questions += Rig.Wait(Second, Second).Sum(_ => 1 + Answer(4).Length);
        }
        Assert.Equal(3, questions);
        Rig.Wait(100 * Second, Second);
        Assert.Equal(0, Rig.Gateway.LearnedNeighbors.Count);
    }

    [Theory, MemberData(nameof(Families))]
    public void An_answer_that_nobody_asked_for_is_not_kept(int version)
    {
        Assert.Empty(Answer(version));
        Assert.Equal(0, Rig.Gateway.LearnedNeighbors.Count);
    }

    [Fact]
    public void A_configured_neighbour_overrides_ARP()
    {
        Arp(1, Host(), LanAddress());
        Assert.Equal(HostMac, Assert.Single(Rig.FromWan(In.Protect(Response(), 1))).To);
    }

    private static string Silent(int version) => version == 4 ? "198.18.0.9" : "2001:db8::9";

    private SentFrame[] SendToSilent(int version, params int[] sizes) => Rig.FromWan([.. sizes.DefaultIfEmpty(84)
        .Select(size => In.Protect(Packets.Datagram(Remote(version), Silent(version), size), ++_sequence))]);

    private SentFrame[] Arp(int operation, string sender, string target) =>
        Rig.Receive(Lan, Packets.Frame(Broadcast, NewMac, 0x0806, Packets.Arp(operation, NewMac, sender, target)));

    private SentFrame[] Answer(int version) => version == 4
        ? Arp(2, Silent(4), LanAddress())
        : Rig.FromLan(Packets.Discovery(136, Silent(6), LanAddress(6), Silent(6), NewMac));
}
