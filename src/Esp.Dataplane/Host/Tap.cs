using System.Diagnostics;
using System.Runtime.InteropServices;

namespace Esp.Dataplane;

/// <summary>
/// A port's likeness in the kernel, with the port's addresses. It ends with the process. A routing rule sends it what
/// comes from those addresses, so the host's own routes stay as they are.
/// </summary>
internal sealed unsafe partial class Tap : IDisposable
{
    public const int HeaderLength = 14;

    /// <summary>The kernel is to hand over datagrams whole, and the gateway fragments them.</summary>
    public const int Mtu = 65_000;

    /// <summary>A port's routing table and the priority of its rules are this, plus its index.</summary>
    private const int FirstTable = 4500;

    private readonly string _name;
    private readonly int _table;

    public Tap(in PortSpec port, int index)
    {
        const int ReadWriteNonblockingCloseOnExec = 0x80802, SetInterface = 0x400454CA;
        const ushort TapWithoutPacketInfoExclusive = 0x9002;
        (_name, _table, Mac, Port) = (port.HostInterface.ToString(), FirstTable + index, port.Mac, index);
        Span<byte> request = stackalloc byte[40];
        request.Clear();
        ((ReadOnlySpan<byte>)port.HostInterface)[..15].CopyTo(request);
        MemoryMarshal.Write(request[16..], TapWithoutPacketInfoExclusive);
        File = open("/dev/net/tun", ReadWriteNonblockingCloseOnExec);
        if (File < 0 || ioctl(File, SetInterface, request) < 0)
        {
            throw Failure($"cannot make it through /dev/net/tun: {Marshal.GetLastPInvokeErrorMessage()}; "
                + "it takes CAP_NET_ADMIN, and a name that no interface has");
        }
        RemoveRules();
        Ip($"link set dev {_name} address {Mac} mtu {Mtu} arp off multicast off up");
        Address[] addresses = [.. port.Addresses[..port.AddressCount].ToArray().Select(own => own.Address)];
        foreach (Address own in addresses)
        {
            Ip($"-{own.Version} address add {own}/{own.Bits} dev {_name}{(own.Version == 6 ? " nodad" : "")}");
            Ip($"-{own.Version} rule add from {own} table {_table} priority {_table}");
        }
        foreach (int version in addresses.Select(own => own.Version).Distinct())
            Ip($"-{version} route add default dev {_name} table {_table}");
    }

    public int File { get; }

    public int Port { get; }

    public Mac Mac { get; }

    /// <summary>The frame's length, or a negative number if none waits.</summary>
    public int Read(byte* frame, int room) => (int)read(File, frame, (nuint)room);

    public void Write(byte* frame, int length) => _ = write(File, frame, (nuint)length);

    public void Dispose()
    {
        RemoveRules();
        _ = close(File);
    }

    [LibraryImport("libc", StringMarshalling = StringMarshalling.Utf8, SetLastError = true)]
    private static partial int open(string path, int flags);

    [LibraryImport("libc", SetLastError = true)]
    private static partial int ioctl(int file, nuint request, Span<byte> argument);

    [LibraryImport("libc")]
    private static partial nint read(int file, byte* bytes, nuint count);

    [LibraryImport("libc")]
    private static partial nint write(int file, byte* bytes, nuint count);

    [LibraryImport("libc")]
    private static partial int close(int file);

    /// <summary>Rules outlast a crash.</summary>
    private void RemoveRules()
    {
        foreach (int version in (int[])[4, 6])
        {
            while (TryIp($"-{version} rule delete table {_table} priority {_table}") is null)
                continue;
        }
    }

    private void Ip(string arguments)
    {
        if (TryIp(arguments) is { } error)
            throw Failure($"\"ip {arguments}\" fails: {error}");
    }

    /// <summary>Null, or the error.</summary>
    private string? TryIp(string arguments)
    {
        try
        {
            using Process ip = Process.Start(new ProcessStartInfo("ip", arguments) { RedirectStandardError = true })!;
            string error = ip.StandardError.ReadToEnd();
            ip.WaitForExit();
            return ip.ExitCode == 0 ? null : error.Split('\n')[0];
        }
        catch (System.ComponentModel.Win32Exception)
        {
            throw Failure("cannot run \"ip\"; install iproute2");
        }
    }

    private DataplaneException Failure(string cause) => new($"ports[{Port}].hostInterface: {_name}: {cause}");
}
