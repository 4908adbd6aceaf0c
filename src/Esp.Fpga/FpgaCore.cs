using System.Diagnostics.CodeAnalysis;
using System.Security.Cryptography;
using Esp.Model;

namespace Esp.Fpga;

/// <summary>
/// The driver of the FPGA core. One thread at a time may call it, and each change is in effect when its call returns.
/// A card that does not answer throws <see cref="IOException"/>.
/// </summary>
internal sealed class FpgaCore : IDisposable
{
    public const string WrongAlgorithm = "the FPGA core has only aes-gcm-16";
    public const string WrongKeySize = "the FPGA core has only 128-bit and 256-bit keys";
    public const string NeedsUdpChecksum = "the FPGA core cannot write the UDP checksum that IPv6 needs";
    public const string NoRoom = "the FPGA core has no room for it";

    /// <summary>"ESPC".</summary>
    private const uint Id = 0x45535043;

    private readonly IRegisters _registers;
    private readonly Slots _inbound, _outbound;
    private readonly InboundIndex _index;
    private readonly uint _owner = (uint)Random.Shared.Next(1, int.MaxValue);
    private bool _isDisposed;

    /// <summary>Takes the core over, wiping every SA in it. The registers are disposed with the driver.</summary>
    public FpgaCore(IRegisters registers)
    {
        _registers = registers;
        Info = Probe(registers);
        _inbound = new Slots(Direction.In, Info.Slots);
        _outbound = new Slots(Direction.Out, Info.Slots);
        _index = new InboundIndex(registers, Info.Slots);
        registers.WaitUntilReady();
        registers.Run(Command.Wipe, 0);
        registers.Write(Register.Owner, _owner);
    }

    public CoreInfo Info { get; }

    /// <summary>Whether a reset or another driver has wiped the core. If so, its SAs are gone: start anew.</summary>
    public bool WasWiped => _registers.Read(Register.Owner) != _owner;

    /// <summary>Only reads. Throws unless the registers are those of a core that this driver knows.</summary>
    public static CoreInfo Probe(IRegisters registers)
    {
        uint id = registers.Read(Register.Id);
        if (id != Id)
            throw new IOException($"the card holds no ESP core: its ID register reads 0x{id:x8}");
        uint version = registers.Read(Register.Version);
        var info = new CoreInfo((int)(version >> 16), (ushort)version, (int)registers.Read(Register.Slots),
            (int)registers.Read(Register.IndexRows), (int)registers.Read(Register.MaxFrame));
        return info is { Major: 1, Slots: > 0 and <= ushort.MaxValue, IndexRows: InboundIndex.Rows }
            ? info
            : throw new IOException($"this driver does not know the card's ESP core: {info}");
    }

    public static bool CanTake(in SaSettings settings, in KeyMaterial keys, [NotNullWhen(false)] out string? reason)
    {
        reason = keys.Cipher != Cipher.AesGcm16 || keys.Integrity != Integrity.Null ? WrongAlgorithm
            : keys.KeyAndSalt.Length - SaRecord.SaltSize is not (16 or 32) ? WrongKeySize
            : settings is { Direction: Direction.Out, UdpDestinationPort: not 0, Destination.Version: 6 }
                ? NeedsUdpChecksum
            : null;
        return reason == null;
    }

    public int FreeSlots(Direction direction) => SlotsOf(direction).Free;

    /// <summary>Sets room aside without touching the card. False means <see cref="NoRoom"/>.</summary>
    public bool TryReserve(in SaSettings settings, out CoreSlot slot)
    {
        slot = default;
        if (!SlotsOf(settings.Direction).CanTake)
            return false;
        if (settings.Direction == Direction.Out)
        {
            slot = _outbound.Take();
            return true;
        }
        var identifier = Identifier.Of(settings);
        int entry = _index.Find(identifier);
        if (entry < 0)
            return false;
        slot = _inbound.Take();
        _index.Reserve(entry, identifier, slot.Number);
        return true;
    }

    /// <summary>
    /// Fills a reserved slot, once. An inbound SA takes over, between two packets, from any with the same identifier.
    /// </summary>
    /// <param name="slot">Reserved for these settings.</param>
    /// <param name="settings">The SA.</param>
    /// <param name="keys">Its keys.</param>
    /// <param name="top">Inbound: the highest sequence number seen.</param>
    public void Write(CoreSlot slot, in SaSettings settings, in KeyMaterial keys, ulong top = 0)
    {
        if (!CanTake(settings, keys, out string? reason))
            throw new ArgumentException(reason, nameof(keys));
        SlotsOf(settings.Direction).Check(slot);
        if (slot.Direction == Direction.In && !_index.IsReservedFor(slot.Number, Identifier.Of(settings)))
            throw new ArgumentException("the slot was reserved for another identifier", nameof(settings));
        SlotsOf(slot.Direction).NoteWritten(slot);

        Span<byte> record = stackalloc byte[Commands.StagingSize];
        record.Clear();
        try
        {
            SaRecord.Write(record, settings, keys.KeyAndSalt);
            SaRecord.WriteTop(record, slot, top);
            _registers.Run(WriteCommand(slot), slot.Number, record);
        }
        finally
        {
            CryptographicOperations.ZeroMemory(record);
            GcmMath.WipeStack();
        }
        if (slot.Direction == Direction.In)
            _index.Publish(slot.Number);
    }

    /// <summary>Wipes and frees a slot, written or not. An SA that it had taken over from is matched again.</summary>
    public void Clear(CoreSlot slot)
    {
        SlotsOf(slot.Direction).Release(slot);
        if (slot.Direction == Direction.In)
            _index.Remove(slot.Number);
        _registers.Run(WriteCommand(slot), slot.Number);
    }

    /// <summary>Sets the number from which the core infers an inbound SA's high halves.</summary>
    public void SetTop(CoreSlot slot, ulong top)
    {
        _inbound.Check(slot);
        Span<byte> record = stackalloc byte[Commands.StagingSize / 2];
        record.Clear();
        SaRecord.WriteTop(record, slot, top);
        _registers.Run(Command.SetTop, slot.Number, record);
    }

    public CoreCounters ReadCounters() => new(
        Counter(0), Counter(1), Counter(2), Counter(3), Counter(4),
        Counter(5), Counter(6), Counter(7), Counter(8), Counter(9));

    /// <summary>The marked frames that the outbound lane has sealed or dropped, modulo 2^32.</summary>
    public uint CountMarkedFrames() => LowHalf(0) + LowHalf(2) + LowHalf(3) + LowHalf(4);

    /// <summary>
    /// Seals and opens frames through the registers, with random keys, and returns what went wrong or null. It needs no
    /// link and sends nothing. Each round takes the next free slots, so <see cref="CoreInfo.Slots"/> rounds try all.
    /// </summary>
    public string? SelfTest(int rounds = 4) => new SelfTest(this, _registers).Run(rounds);

    /// <summary>Wipes the core, if it still answers and is still this driver's.</summary>
    public void Dispose()
    {
        if (_isDisposed)
            return;
        _isDisposed = true;
        try
        {
            if (!WasWiped)
                _registers.Run(Command.Wipe, 0);
        }
        catch (Exception error) when (error is IOException or ObjectDisposedException)
        {
            // Nothing more can be done for a card that has gone.
        }
        _registers.Dispose();
    }

    private static Command WriteCommand(CoreSlot slot) =>
        slot.Direction == Direction.In ? Command.WriteInbound : Command.WriteOutbound;

    private Slots SlotsOf(Direction direction) => direction == Direction.In ? _inbound : _outbound;

    private uint LowHalf(int counter) => _registers.Read(Register.Counters + (8 * counter));

    /// <summary>Reading the low half latches the high one.</summary>
    private ulong Counter(int number) =>
        LowHalf(number) | ((ulong)_registers.Read(Register.Counters + (8 * number) + 4) << 32);
}
