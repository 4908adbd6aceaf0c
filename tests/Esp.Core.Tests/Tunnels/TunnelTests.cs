namespace Esp.Core.Tests;

public sealed class TunnelTests : GatewayTest
{
    public static TheoryData<int, int> FamilyPairs => new() { { 4, 4 }, { 4, 6 }, { 6, 4 }, { 6, 6 } };

    [Theory, MemberData(nameof(FamilyPairs))]
    public void The_peer_opens_what_the_gateway_sends(int inner, int outer)
    {
        Connect(outer);

        // The first packet finds the path, and the later ones take the fast one.
        for (int i = 1; i <= 8; i++)
        {
            byte[] packet = Request(inner, 80 + i);
            SentFrame[] sent = Rig.FromLan(packet);
            byte[] esp = Only(Wan, sent);
            Assert.Equal((RouterMac, WanAddress(outer), Peer(outer)), (sent[0].To, esp.Source(), esp.Destination()));
            Assert.Equal((50, 64, (uint)i), (esp.Protocol(), esp.Ttl(), esp.Sequence()));
            Assert.Equal(packet.Forwarded(), Out.Open(esp).Payload);
            Assert.Equal(inner == 4 ? 4 : 41, Out.Open(esp).NextHeader);
        }
        Assert.Equal((8UL, 676UL, 8UL), (Rig.StatusOf(Out).Packets, Rig.StatusOf(Out).Bytes, Rig.Counters.Encrypted));
    }

    [Theory, MemberData(nameof(FamilyPairs))]
    public void The_gateway_delivers_what_the_peer_sends(int inner, int outer)
    {
        Connect(outer);
        for (int i = 1; i <= 8; i++)
        {
            SentFrame[] sent = Rig.FromWan(In.Protect(Response(inner, 80 + i), (ulong)i));
            AssertDelivered(Response(inner, 80 + i), sent);
            Assert.Equal(HostMac, sent[0].To);
        }
        Assert.Equal((8UL, 676UL, 8UL), (Rig.StatusOf(In).Packets, Rig.StatusOf(In).Bytes, Rig.Counters.Decrypted));
    }

    [Fact]
    public void Full_bursts_over_many_SAs_keep_their_order_and_their_keys()
    {
        TestSa[] outs = [.. Enumerable.Range(0, 100).Select(i => Numbered(TestSa.Outbound(4, 0x1000 + (uint)i), i))];
        TestSa[] ins = [.. Enumerable.Range(0, 100).Select(i => Numbered(TestSa.Inbound(4, 0x2000 + (uint)i), i))];
        Rig.Apply([.. outs, .. ins, .. Enumerable.Range(0, 100)
            .Select(i => new TestPolicy($"p{i}") { Connection = $"c{i}", Remote = [$"198.19.{i}.0/24"] })]);
        Random random = new(1);
        int[] order =
            [.. Enumerable.Range(0, 300).SelectMany(_ => Enumerable.Repeat(random.Next(100), random.Next(1, 6)))];
        byte[][] requests = [.. order.Select((sa, i) => Packets.Datagram(Host(), $"198.19.{sa}.2", 40 + i))];
        byte[][] responses = [.. order.Select((sa, i) => Packets.Datagram($"198.19.{sa}.2", Host(), 40 + i))];

        Assert.Equal(requests.Select(Packets.Forwarded),
            Rig.FromLan(requests).Select((frame, i) => outs[order[i]].Open(frame.Ip).Payload));
        Assert.Equal(responses.Select(Packets.Forwarded),
            Rig.FromWan([.. responses.Select((ip, i) => ins[order[i]].Protect(ip, (ulong)i + 1))]).Select(f => f.Ip));

        static TestSa Numbered(TestSa sa, int i) => sa with
        {
            Connection = $"c{i}",
            Keys = i % 5 == 0 ? TestSa.KeysFor(Cipher.AesCbc, Integrity.HmacSha256, i) : sa.Keys,
        };
    }

    [Theory, MemberData(nameof(Families))]
    public void A_change_to_any_byte_from_the_IV_to_the_ICV_fails_the_integrity_check(int outer)
    {
        Connect(outer);
        byte[] good = In.Protect(Response(), 1);
        byte[][] forged = [.. Enumerable.Range(1, good.Esp().Length - 8).Select(i => good.Flipped(^i))];
        AssertDropped(DropReason.Integrity, Rig.FromWan(forged), forged.Length);
        Assert.Equal((ulong)forged.Length, Rig.StatusOf(In).IntegrityDrops);
        AssertDelivered(Response(), Rig.FromWan(good));
    }

    [Fact]
    public void A_forged_packet_amid_good_ones_costs_only_itself()
    {
        Connect();
        SentFrame[] sent = Rig.FromWan(In.Protect(Response(4, 81), 1), In.Protect(Response(4, 82), 2).Flipped(^1),
            In.Protect(Response(4, 83), 3));
        Assert.Equal([81, 83], sent.Select(frame => frame.Ip.Length));
        AssertDrops((DropReason.Integrity, 1));
    }

    [Fact]
    public void The_link_layers_padding_is_not_carried()
    {
        Connect();
        for (int i = 0; i < 2; i++)
            AssertProtected(Request(4, 30), Rig.FromLan([[.. Request(4, 30), .. new byte[16]]]));
    }
}
