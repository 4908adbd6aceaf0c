using Esp.Model;

namespace Esp.Fpga.Tests;

public sealed class DriverTests : IDisposable
{
    private readonly Card _card = new();
    private readonly FpgaCore _core;

    public DriverTests() => _core = _card.Open();

    [Fact]
    public void The_probe_reads_version_and_capacity() =>
        Assert.Equal(new CoreInfo(Major: 1, Minor: 0, Slots: 2048, IndexRows: 1024, MaxFrame: 9584), _core.Info);

    [Fact]
    public void The_self_test_passes_and_leaves_no_trace()
    {
        Assert.Null(_core.SelfTest(rounds: 8));
        Assert.Equal(default, _core.ReadCounters());
        Assert.Equal((2048, 2048), (_core.FreeSlots(Direction.In), _core.FreeSlots(Direction.Out)));
    }

    [Theory]
    [InlineData(0)]
    [InlineData(32)]
    [InlineData(124)]
    public void The_self_test_finds_a_faulty_staging_word(int offset)
    {
        using var core = new FpgaCore(new Faulty(new SimulatedRegisters(_card.SocketPath), Register.Staging + offset));
        Assert.Equal("a frame was sealed wrongly", core.SelfTest());
    }

    [Theory]
    [InlineData(1, false)]
    [InlineData(0x10000, false)]
    [InlineData(1, true)]
    public void There_is_room_for_1024_inbound_sas_with_regular_identifiers(uint step, bool hasAddresses)
    {
        for (uint i = 0; i < 1024; i++)
        {
            var sa = new TestSa { Spi = 256 + (i * step), Destination = $"198.18.{i / 256}.{i % 256}" };
            sa = sa with { Lookup = hasAddresses ? SaLookup.SpiDestination : SaLookup.Spi };
            Assert.True(_core.TryReserve(sa.Settings(Direction.In), out _), $"SA {i} has no room");
        }
    }

    [Fact]
    public void A_full_core_refuses_until_a_slot_is_cleared()
    {
        SaSettings settings = new TestSa().Settings(Direction.Out);
        List<CoreSlot> slots = [];
        while (_core.TryReserve(settings, out CoreSlot slot))
            slots.Add(slot);
        Assert.Equal(_core.Info.Slots, slots.DistinctBy(slot => slot.Number).Count());

        _core.Clear(slots[5]);
        Assert.True(_core.TryReserve(settings, out CoreSlot again));
        Assert.Equal(slots[5].Number, again.Number);
        Assert.NotEqual(slots[5].Generation, again.Generation);
    }

    [Fact]
    public void A_slot_is_written_once_and_only_as_reserved()
    {
        var sa = new TestSa();
        SaSettings settings = sa.Settings(Direction.In);
        Assert.True(_core.TryReserve(settings, out CoreSlot slot));
        Assert.Throws<ArgumentException>(() => _core.Write(slot, settings with { Spi = 999 }, sa.Keys));
        Assert.Throws<ArgumentException>(() => _core.Write(slot, settings, new KeyMaterial(Cipher.AesGcm8, sa.Key)));
        Assert.Throws<InvalidOperationException>(() => _core.Write(slot, sa.Settings(Direction.Out), sa.Keys));

        _core.Write(slot, settings, sa.Keys);
        Assert.Throws<InvalidOperationException>(() => _core.Write(slot, settings, sa.Rekeyed().Keys));
        _core.Clear(slot);
        Assert.Throws<InvalidOperationException>(() => _core.Clear(slot));
        Assert.Throws<InvalidOperationException>(() => _core.SetTop(slot, 1));
    }

    [Fact]
    public void Nothing_is_allocated_after_the_start()
    {
        var sa = new TestSa();
        (SaSettings settings, KeyMaterial keys) = (sa.Settings(Direction.In), sa.Keys);
        long allocated = -1;
        for (int round = 0; round < 2; round++)
        {
            long before = GC.GetAllocatedBytesForCurrentThread();
            _core.TryReserve(settings, out CoreSlot slot);
            _core.Write(slot, settings, keys);
            _core.SetTop(slot, 5);
            _core.ReadCounters();
            _core.Clear(slot);
            _core.SelfTest(rounds: 1);
            allocated = GC.GetAllocatedBytesForCurrentThread() - before;
        }
        Assert.Equal(0, allocated);
    }

    [Fact]
    public void A_card_that_has_gone_is_an_io_error()
    {
        _card.Kill();
        Assert.Throws<IOException>(() => _core.ReadCounters());
        Assert.Throws<IOException>(() => _core.ReadCounters());
        Assert.Throws<IOException>(_card.Open);
    }

    public void Dispose()
    {
        _core.Dispose();
        _card.Dispose();
    }

    /// <summary>Flips a bit of whatever is written to one register.</summary>
    private sealed class Faulty(IRegisters inner, Register broken) : IRegisters
    {
        public uint Read(Register register) => inner.Read(register);

        public void Write(Register register, uint value) =>
            inner.Write(register, value ^ (register == broken ? 4u : 0));

        public void Dispose() => inner.Dispose();
    }
}
