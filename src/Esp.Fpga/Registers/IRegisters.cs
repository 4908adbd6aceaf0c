namespace Esp.Fpga;

/// <summary>The core's 32-bit registers. Writes may be posted; a read completes after all earlier writes.</summary>
internal interface IRegisters : IDisposable
{
    uint Read(Register register);

    void Write(Register register, uint value);
}

/// <summary>Byte offsets, as in fpga/rtl/esp_registers.sv.</summary>
internal enum Register
{
    Id = 0x000, Version = 0x004, Slots = 0x008, IndexRows = 0x00C, MaxFrame = 0x010, Status = 0x014, Command = 0x018,
    Owner = 0x01C, Signature = 0x020, Staging = 0x100, Counters = 0x200,
}

internal enum Command : uint
{
    WriteOutbound = 1, WriteInbound, WriteIndex, SetTop, Wipe, TestOutbound, TestInbound,
}
