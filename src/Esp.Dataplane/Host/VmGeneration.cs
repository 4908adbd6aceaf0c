using System.Runtime.InteropServices;

namespace Esp.Dataplane;

/// <summary>
/// Learns that the virtual machine has been restored from a snapshot, or copied. The hypervisor tells the kernel by a
/// new VM generation ID. Linux offers programs no interface for that, so this watches two traces of it.
/// </summary>
internal static unsafe partial class VmGeneration
{
    /// <summary>No record is longer, and a read with less room fails.</summary>
    private const int LongestRecord = 8192;

    /// <summary>QEMU's device, and the count of the ACPI event that it raises for a new ID.</summary>
    private const string QemuDevice = "/sys/bus/acpi/devices/QEMUVGID:00";
    private const string QemuEvents = "/sys/firmware/acpi/interrupts/gpe05";
    private const int PollMilliseconds = 10;

    /// <summary>From add_vmfork_randomness in drivers/char/random.c, since Linux 5.18.</summary>
    private static ReadOnlySpan<byte> Notice => "random: crng reseeded due to virtual machine fork"u8;

    /// <summary>Watches until the process ends. A trace that is absent, or may not be read, is left out.</summary>
    public static void Watch(IvSupply ivs)
    {
        const int FromEnd = 2;
        int log = Open("/dev/kmsg"), events = Directory.Exists(QemuDevice) ? Open(QemuEvents) : -1;
        if (log >= 0)
        {
            _ = lseek(log, 0, FromEnd);
            Start(() => ReadLog(log, ivs));
        }
        if (events >= 0)
            Start(() => CountEvents(events, ivs));
    }

    private static int Open(string path)
    {
        const int ReadOnlyCloseOnExec = 0x80000;
        return open(path, ReadOnlyCloseOnExec);
    }

    private static void Start(ThreadStart watch) =>
        new Thread(watch) { Name = "esp-vmgenid", IsBackground = true }.Start();

    /// <summary>This serves where the kernel lacks the vmgenid driver, as Debian 12's cloud kernel does.</summary>
    private static void CountEvents(int events, IvSupply ivs)
    {
        const int Room = 64;
        byte* before = stackalloc byte[Room], now = stackalloc byte[Room];
        int lengthBefore = (int)pread(events, before, Room, 0);
        for (int length; lengthBefore > 0 && (length = (int)pread(events, now, Room, 0)) > 0; lengthBefore = length)
        {
            if (!new Span<byte>(now, length).SequenceEqual(new Span<byte>(before, lengthBefore)))
                ivs.Doubt();
            Wire.Copy(now, before, length);
            Thread.Sleep(PollMilliseconds);
        }
    }

    private static void ReadLog(int log, IvSupply ivs)
    {
        const int Interrupted = 4, Overrun = 32;
        byte* record = stackalloc byte[LongestRecord];
        while (true)
        {
            int length = (int)read(log, record, LongestRecord);
            if (length == 0 || (length < 0 && Marshal.GetLastPInvokeError() is not (Interrupted or Overrun)))
                return;
            if (length > 0 && IsNotice(new(record, length)))
                ivs.Doubt();
        }
    }

    /// <summary>A record is "priority,number,time,flags;text". Only the kernel's have a priority below 8.</summary>
    private static bool IsNotice(ReadOnlySpan<byte> record) =>
        record is [< (byte)'8', (byte)',', ..] && record[(record.IndexOf((byte)';') + 1)..].StartsWith(Notice);

    [LibraryImport("libc", StringMarshalling = StringMarshalling.Utf8)]
    private static partial int open(string path, int flags);

    [LibraryImport("libc")]
    private static partial long lseek(int file, long offset, int whence);

    [LibraryImport("libc")]
    private static partial nint pread(int file, byte* buffer, nuint size, long offset);

    [LibraryImport("libc", SetLastError = true)]
    private static partial nint read(int file, byte* buffer, nuint size);
}
