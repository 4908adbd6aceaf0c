using System.IO.MemoryMappedFiles;

namespace Esp.Fpga;

/// <summary>The registers of a real card, through the sysfs file of its BAR.</summary>
internal sealed unsafe class PciRegisters : IRegisters
{
    /// <summary>Where the OpenNIC shell puts its 250 MHz user box in BAR 2.</summary>
    public const long UserBox = 0x100000;

    private const int Size = 0x1000;

    private readonly MemoryMappedViewAccessor _view;
    private readonly byte* _start;

    public PciRegisters(string resourceFile, long offset = UserBox)
    {
        using var stream = new FileStream(resourceFile, FileMode.Open, FileAccess.ReadWrite, FileShare.ReadWrite);
        if (stream.Length < offset + Size)
            throw new IOException($"{resourceFile} is too small to be the BAR of an OpenNIC shell");
        using var file = MemoryMappedFile.CreateFromFile(
            stream, null, 0, MemoryMappedFileAccess.ReadWrite, HandleInheritability.None, leaveOpen: true);
        _view = file.CreateViewAccessor(offset, Size);
        _start = (byte*)_view.SafeMemoryMappedViewHandle.DangerousGetHandle() + _view.PointerOffset;
    }

    /// <param name="pciAddress">Such as 0000:3b:00.0.</param>
    public static PciRegisters Open(string pciAddress) => new($"/sys/bus/pci/devices/{pciAddress}/resource2");

    public uint Read(Register register) => Volatile.Read(ref At(register));

    public void Write(Register register, uint value) => Volatile.Write(ref At(register), value);

    public void Dispose() => _view.SafeMemoryMappedViewHandle.Dispose();

    private ref uint At(Register register)
    {
        ObjectDisposedException.ThrowIf(_view.SafeMemoryMappedViewHandle.IsClosed, this);
        ArgumentOutOfRangeException.ThrowIfGreaterThan((uint)register, Size - 4u);
        return ref *(uint*)(_start + (int)register);
    }
}
