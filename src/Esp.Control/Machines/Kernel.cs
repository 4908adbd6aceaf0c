using System.Net.NetworkInformation;
using System.Net.Sockets;
using System.Runtime.InteropServices;
using System.Text;

namespace Esp.Control;

/// <summary>The few questions about a machine that only a system call answers.</summary>
internal static unsafe partial class Kernel
{
    private const int Read = 4, Write = 2, Execute = 1;

    public static IEnumerable<Prefix> AddressesOf(string name) => NetworkInterface.GetAllNetworkInterfaces()
        .Where(each => each.Name == name).SelectMany(each => each.GetIPProperties().UnicastAddresses)
        .Select(own => new Prefix(Address.From(own.Address), own.PrefixLength));

    public static bool MergesPackets(string name)
    {
        const uint GetGro = 0x2B, GetFlags = 0x25, Lro = 1 << 15;
        return AskEthtool(name, GetGro) != 0 || (AskEthtool(name, GetFlags) & Lro) != 0;
    }

    public static bool CanWrite(string path) => Access(path, Read | Write) == 0;

    public static bool CanEnter(string folder) => Access(folder, Execute) == 0;

    /// <summary>0 if the interface does not answer.</summary>
    private static uint AskEthtool(string name, uint question)
    {
        // struct ifreq: a name of 16 bytes, then a pointer to a struct ethtool_value.
        const int Ethtool = 0x8946, NameBytes = 16, RequestBytes = 40;
        uint* value = stackalloc uint[] { question, 0 };
        Span<byte> request = stackalloc byte[RequestBytes];
        request.Clear();
        MemoryMarshal.Write(request[NameBytes..], (nint)value);
        using var socket = new Socket(AddressFamily.Unix, SocketType.Dgram, ProtocolType.Unspecified);
        return Encoding.UTF8.TryGetBytes(name, request[..(NameBytes - 1)], out _)
            && Control((int)socket.Handle, Ethtool, request) == 0 ? value[1] : 0;
    }

    [LibraryImport("libc", EntryPoint = "ioctl")]
    private static partial int Control(int handle, nuint request, Span<byte> argument);

    [LibraryImport("libc", EntryPoint = "euidaccess", StringMarshalling = StringMarshalling.Utf8)]
    private static partial int Access(string path, int mode);
}
