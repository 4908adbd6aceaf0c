using System.Runtime.InteropServices;

namespace Esp.Dataplane;

/// <summary>
/// An interface that is a port and the kernel's as well, as with AF_PACKET. Once a <see cref="Tap"/> has the port's
/// addresses, the kernel would answer ARP for them there, and take any packet for them past the gateway.
/// </summary>
internal static partial class SharedInterface
{
    /// <summary>Turns its <c>rp_filter</c> on; by netlink, because a service may not write to /proc/sys.</summary>
    public static void Shield(DeviceName device)
    {
        const int Netlink = 16, RawCloseOnExec = 0x80003, Routing = 0;
        const int SetLink = 19, RequestAndAnswer = 5, ByFamily = 26, Ipv4 = 2, Settings = 1, ReversePathFilter = 8;
        if (!device.Name.StartsWith("net_af_", StringComparison.Ordinal) || device.Option("iface") is not { } name)
            return;
        // A message's header, an ifinfomsg, and four attributes, each within the one before.
        ReadOnlySpan<int> request =
        [
            52, SetLink | (RequestAndAnswer << 16), 0, 0,
            0, if_nametoindex(name), 0, 0,
            20 | (ByFamily << 16), 16 | (Ipv4 << 16), 12 | (Settings << 16), 8 | (ReversePathFilter << 16), 1,
        ];
        Span<int> answer = stackalloc int[32];
        int file = socket(Netlink, RawCloseOnExec, Routing);
        int error = file < 0 || send(file, request, (nuint)request[0], 0) < 0
            || recv(file, answer, (nuint)answer.Length * sizeof(int), 0) < 0
            ? Marshal.GetLastPInvokeError()
            : -answer[4];
        _ = close(file);
        if (error != 0)
        {
            throw new DataplaneException($"hostInterface: cannot turn on rp_filter for {name}, which keeps the kernel "
                + $"from answering there: {Marshal.GetPInvokeErrorMessage(error)}");
        }
    }

    [LibraryImport("libc", StringMarshalling = StringMarshalling.Utf8)]
    private static partial int if_nametoindex(string name);

    [LibraryImport("libc", SetLastError = true)]
    private static partial int socket(int family, int type, int protocol);

    [LibraryImport("libc", SetLastError = true)]
    private static partial nint send(int file, ReadOnlySpan<int> words, nuint bytes, int flags);

    [LibraryImport("libc", SetLastError = true)]
    private static partial nint recv(int file, Span<int> words, nuint bytes, int flags);

    [LibraryImport("libc")]
    private static partial int close(int file);
}
