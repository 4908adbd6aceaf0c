using System.Runtime.InteropServices;

namespace Esp.Dataplane;

/// <summary>
/// Carries IKE between the housekeeper and the ports' <see cref="Tap"/>s, on a thread of its own, so that no worker
/// makes a system call. Only addresses, UDP ports and data cross: each side gets headers that were written here.
/// </summary>
internal sealed unsafe partial class HostPath : IDisposable
{
    private const int NapMilliseconds = 4, Room = Tap.HeaderLength + ushort.MaxValue + Mbuf.Tailroom;

    private readonly Tap[] _taps;
    private readonly DatagramLink _link;
    private readonly Thread? _thread;
    private readonly byte* _frame = (byte*)NativeMemory.Alloc(Room);
    private volatile bool _isStopping;

    public HostPath(PortSpec[] ports, DatagramLink link)
    {
        _link = link;
        _taps = [.. ports.Index().Where(port => port.Item.HostInterface[0] != 0)
            .Select(port => new Tap(port.Item, port.Index))];
        foreach (PortSpec port in _taps.Length == 0 ? [] : ports)
            SharedInterface.Shield(DeviceName.Parse(port.Device.ToString()));
        _thread = _taps.Length == 0 ? null : new Thread(Run) { Name = "esp-host", IsBackground = true };
        _thread?.Start();
    }

    public void Dispose()
    {
        _isStopping = true;
        _thread?.Join();
        foreach (Tap tap in _taps)
            tap.Dispose();
        NativeMemory.Free(_frame);
    }

    [LibraryImport("libc")]
    private static partial int poll(Wanted* files, nuint count, int milliseconds);

    private void Run()
    {
        const short Readable = 1;
        Wanted* files = stackalloc Wanted[_taps.Length];
        for (int i = 0; i < _taps.Length; i++)
            files[i] = new(_taps[i].File, Readable, 0);
        while (!_isStopping)
        {
            // While the housekeeper is behind, frames wait in the kernel.
            _ = poll(files, (nuint)(_link.ToSend.IsHalfFull ? 0 : _taps.Length), NapMilliseconds);
            for (int i = 0; i < _taps.Length; i++)
            {
                // An interface that someone has deleted would be ready for ever.
                if ((files[i].Found & ~Readable) != 0)
                    files[i] = new(-1, 0, 0);
                TakeFromKernel(_taps[i]);
            }
            for (DatagramHeader* header; (header = _link.Received.Peek(out ReadOnlySpan<byte> data)) != null;)
            {
                GiveToKernel(*header, data);
                _link.Received.Pop();
            }
        }
    }

    private void TakeFromKernel(Tap tap)
    {
        Mbuf buffer = default;
        Packet packet;
        byte* ip = _frame + Tap.HeaderLength;
        for (int i = 0, length; i < Burst.Size && !_link.ToSend.IsHalfFull
            && (length = tap.Read(_frame, Tap.HeaderLength + Tap.Mtu)) > Tap.HeaderLength; i++)
        {
            int version = IpHeader.Version(ip);
            if (version is 4 or 6 && *(ushort*)(ip - 2) == EtherType.Of(version)
                && IpParser.Parse(&buffer, ip, length - Tap.HeaderLength, version, tap.Port, &packet)
                && UdpDatagram.IsWhole(&packet))
                _link.ToSend.TryPush(UdpDatagram.HeaderOf(&packet), UdpDatagram.DataOf(&packet));
        }
    }

    private void GiveToKernel(in DatagramHeader header, ReadOnlySpan<byte> data)
    {
        foreach (Tap tap in _taps)
        {
            if (tap.Port != header.Port)
                continue;
            *(ulong*)_frame = tap.Mac.Bits;
            *(ulong*)(_frame + 6) = tap.Mac.Bits;
            *(ushort*)(_frame + 12) = EtherType.Of(header.Destination.Version);
            UdpDatagram.Write(_frame + Tap.HeaderLength, header, data, id: 0);
            tap.Write(_frame, Tap.HeaderLength + UdpDatagram.LengthOf(header));
        }
    }

    /// <summary>C's <c>struct pollfd</c>.</summary>
    private readonly record struct Wanted(int File, short Events, short Found);
}
