using System.Security.Cryptography;
using Esp.Model;

namespace Esp.Fpga.Tests;

public sealed unsafe class TrafficTests : IDisposable
{
    private readonly Card _card = new();
    private readonly FpgaCore _core;

    public TrafficTests() => _core = _card.Open();

    [Theory]
    [InlineData(16, false, 0, "198.18.0.1", "198.18.0.2")]
    [InlineData(32, true, 4500, "198.18.0.1", "198.18.0.2")]
    [InlineData(32, true, 0, "2001:db8::1", "2001:db8::2")]
    public void Frames_are_sealed_opened_and_counted(int keySize, bool esn, ushort port, string from, string to)
    {
        var sa = new TestSa { Key = RandomNumberGenerator.GetBytes(keySize + 4), Esn = esn, UdpPort = port };
        sa = sa with { Source = from, Destination = to, Lookup = SaLookup.SpiDestinationSource };
        uint high = esn ? 7u : 0;
        CoreSlot outbound = sa.Install(_core, Direction.Out);
        CoreSlot inbound = sa.Install(_core, Direction.In, (ulong)high << 32);
        (byte[] clear, byte[] cipher) = sa.Frames(((ulong)high << 32) + 5, 1404);

        Assert.Equal(cipher, Seal([.. clear[..^16], .. new byte[16]], outbound, high));
        Assert.Equal(new Mark(MarkKind.Opened, inbound, high), Receive(cipher, clear));
        cipher[^1] ^= 1;
        Assert.Equal(new Mark(MarkKind.Failed, inbound, high), Receive(cipher, cipher));
        Assert.Equal(new CoreCounters { Sealed = 1, Opened = 1, Failed = 1, PassedOut = 1, PassedIn = 2 },
            _core.ReadCounters());
    }

    [Fact]
    public void A_frame_for_a_cleared_slot_is_dropped_even_once_the_slot_is_used_again()
    {
        var sa = new TestSa();
        CoreSlot old = sa.Install(_core, Direction.Out), slot;
        _core.Clear(old);
        Assert.Null(Seal(sa.Frames(1).Clear, old));

        while (_core.TryReserve(sa.Settings(Direction.Out), out slot) && slot.Number != old.Number)
            Assert.False(slot.IsNone);
        _core.Write(slot, sa.Settings(Direction.Out), sa.Keys);
        Assert.Null(Seal(sa.Frames(1).Clear, old));
        Assert.NotNull(Seal(sa.Frames(1).Clear, slot));
        Assert.Equal(2ul, _core.ReadCounters().NoSa);
    }

    [Fact]
    public void A_new_sa_takes_over_an_identifier_and_gives_it_back_when_cleared()
    {
        TestSa first = new(), second = first.Rekeyed(), third = first.Rekeyed();
        CoreSlot firstSlot = first.Install(_core, Direction.In), secondSlot = second.Install(_core, Direction.In);
        Assert.Equal(secondSlot, Opener(second));
        _core.Clear(secondSlot);
        Assert.Equal(firstSlot, Opener(first));

        CoreSlot thirdSlot = third.Install(_core, Direction.In);
        _core.Clear(firstSlot);
        Assert.Equal(thirdSlot, Opener(third));
        _core.Clear(thirdSlot);
        byte[] frame = third.Frames(1).Sealed;
        Assert.Equal(default, Receive(frame, frame));
    }

    [Fact]
    public void The_longest_identifier_wins()
    {
        TestSa any = new() { Destination = "233.252.0.1" };
        TestSa group = any.Rekeyed() with { Lookup = SaLookup.SpiDestination };
        TestSa sender = any.Rekeyed() with { Lookup = SaLookup.SpiDestinationSource };
        CoreSlot[] slots = [.. new[] { sender, group, any }.Select(sa => sa.Install(_core, Direction.In))];

        TestSa[] senders = [sender, group with { Source = "198.18.0.9" }, any with { Destination = "233.252.0.2" }];
        Assert.Equal(slots, senders.Select(Opener));
    }

    [Theory]
    [InlineData(64, 63)]
    [InlineData(0, int.MaxValue)]
    public void The_high_half_is_inferred_from_the_top_that_the_host_sets(int window, uint behind)
    {
        const ulong Top = 9ul << 32;
        var sa = new TestSa { Esn = true, Window = window };
        CoreSlot slot = sa.Install(_core, Direction.In);
        _core.SetTop(slot, Top);

        (byte[] clear, byte[] cipher) = sa.Frames(Top - behind);
        Assert.Equal(new Mark(MarkKind.Opened, slot, 8), Receive(cipher, clear));
        cipher = sa.Frames(Top - behind - 1).Sealed;
        Assert.Equal(new Mark(MarkKind.Failed, slot, 9), Receive(cipher, cipher));
    }

    [Fact]
    public void A_mark_from_the_wire_is_not_believed()
    {
        var sa = new TestSa();
        byte[] forged = _card.Carry(Direction.In, sa.Frames(1).Sealed)!;
        sa.Install(_core, Direction.In);
        forged = _card.Carry(Direction.In, forged)!;

        Assert.Equal((byte)MarkKind.Opened, forged[14]);
        Assert.Equal(new Mark(MarkKind.Escaped, default, 0), Receive(forged, forged));
    }

    [Fact]
    public void Disposing_the_driver_wipes_the_core()
    {
        var sa = new TestSa();
        CoreSlot slot = sa.Install(_core, Direction.Out);
        _core.Dispose();
        Assert.Null(Seal(sa.Frames(1).Clear, slot));
    }

    [Fact]
    public void A_second_driver_wipes_the_core_and_the_first_can_tell()
    {
        var sa = new TestSa();
        sa.Install(_core, Direction.In);
        Assert.False(_core.WasWiped);

        using FpgaCore second = _card.Open();
        byte[] frame = sa.Frames(1).Sealed;
        Assert.Equal(default, Receive(frame, frame));
        Assert.True(_core.WasWiped);
        _core.Dispose();
        Assert.False(second.WasWiped);
    }

    public void Dispose()
    {
        _core.Dispose();
        _card.Dispose();
    }

    private byte[]? Seal(byte[] frame, CoreSlot slot, uint high = 0)
    {
        byte[] marked = [.. new byte[Marks.Size], .. frame];
        fixed (byte* start = marked)
            Assert.True(Marks.AddSeal(start + Marks.Size, slot, high) == start);
        return _card.Carry(Direction.Out, marked);
    }

    private Mark Receive(byte[] fromWire, byte[] expected)
    {
        byte[] received = _card.Carry(Direction.In, fromWire)!;
        fixed (byte* start = received)
        {
            byte* frame = start;
            int length = received.Length;
            Mark mark = Marks.Strip(ref frame, ref length);
            Assert.Equal(expected, new Span<byte>(frame, length).ToArray());
            return mark;
        }
    }

    private CoreSlot Opener(TestSa sa)
    {
        (byte[] clear, byte[] cipher) = sa.Frames(1);
        return Receive(cipher, clear).Slot;
    }
}
