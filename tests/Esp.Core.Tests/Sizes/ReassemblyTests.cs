namespace Esp.Core.Tests;

public sealed class ReassemblyTests : GatewayTest
{
    [Theory, MemberData(nameof(Families))]
    public void ESP_is_reassembled_in_any_order_before_it_is_opened(int outer)
    {
        Connect(outer);
        Random random = new(1);
        for (int i = 1; i <= 50; i++)
        {
            byte[] inner = Response(4, random.Next(500, 1500));
            byte[][] parts = In.Protect(inner, (ulong)i).Fragments(8 * random.Next(2, 60), i);
            random.Shuffle(parts);
            Assert.Empty(Rig.FromWan(parts[1..]));
            AssertDelivered(inner, Rig.FromWan(parts[0]));
        }
        Assert.Equal(50UL, Rig.Counters.Reassembled);
    }

    [Theory, MemberData(nameof(Families))]
    public void ESP_in_UDP_is_reassembled_too(int outer)
    {
        Connect(outer, s => s with { UdpSourcePort = 4500, UdpDestinationPort = 4500 });
        AssertDelivered(Response(), Rig.FromWan(In.Protect(Response(), 1).Fragments(8)));
    }

    [Theory, MemberData(nameof(Families))]
    public void An_overlap_spoils_the_whole_datagram_and_a_copy_does_not(int outer)
    {
        Connect(outer);
        byte[] esp = In.Protect(Response(), 1);
        AssertDropped(DropReason.Fragment,
            Rig.FromWan(esp.Fragment(0, 64), esp.Fragment(56, 999), esp.Fragment(0, 64), esp.Fragment(64, 999)), 4);

        AssertDelivered(Response(),
            Rig.FromWan(esp.Fragment(0, 64, 8), esp.Fragment(0, 64, 8), esp.Fragment(64, 999, 8)));
        AssertDrops((DropReason.Fragment, 1));
    }

    [Theory, MemberData(nameof(Families))]
    public void A_fragment_never_reaches_ESP_even_if_it_holds_a_whole_packet(int outer)
    {
        Connect(outer);
        byte[] esp = In.Seal(Response(), 4, 1);
        Assert.Empty(Rig.FromWan(In.Wrap([.. esp, 0]).Fragment(0, esp.Length)));
        Assert.Empty(Rig.Wait(1900 * Millisecond));
        AssertDrops();
        AssertDropped(DropReason.Fragment, Rig.Wait(200 * Millisecond));
    }

    [Fact]
    public void A_datagram_may_not_exceed_64_KiB()
    {
        Connect();
        byte[] last = In.Wrap(new byte[64]).With(6, 0x1F, 0xFF).Mended();
        AssertDropped(DropReason.Fragment, Rig.FromWan(last));
    }

    [Theory, MemberData(nameof(Families))]
    public void The_longest_datagram_is_opened_and_split_again(int outer)
    {
        Connect(outer, keys: TestSa.KeysFor(Cipher.AesGcm16));
        byte[] inner = Response(4, 65_000);
        Assert.Equal(inner.Forwarded(), Rig.FromWan(In.Protect(inner, 1).Fragments(1400)).Select(frame => frame.Ip)
            .Joined());
    }

    [Theory]
    [InlineData(1, Reassembler.MaxDatagrams)]
    [InlineData(8, Reassembler.MaxBuffers)]
    public void A_flood_holds_bounded_memory_and_gives_way_to_new_datagrams(int each, int held)
    {
        Connect();
        byte[] esp = In.Protect(Response(), 1);
        Assert.Empty(Rig.FromWan([.. Enumerable.Range(10, 400).SelectMany(id => esp.Fragments(8, id)[..each])]));
        Assert.InRange(Rig.Io.InUse, held - each, held);
        Rig.Wait(Second);
        AssertDelivered(Response(), Rig.FromWan(esp.Fragments(64)));
        AssertDropped(DropReason.Fragment, Rig.Wait(3 * Second), 400 * each);
    }

    [Fact]
    public void Congestion_on_any_fragment_reaches_the_inner_packet()
    {
        Connect();
        byte[][] parts = In.Protect(Response().WithTrafficClass(2), 1).WithTrafficClass(2).Fragments(64);
        AssertDelivered(Response().WithTrafficClass(3), Rig.FromWan(parts[0], parts[1].WithTrafficClass(3)));
    }
}
