using System.Net.Sockets;
using System.Runtime.InteropServices;

namespace Esp.Dataplane;

/// <summary>
/// The control thread: serves one control plane at a time on a Unix socket, and runs the gateway's upkeep between
/// requests. A started gateway forwards on while no control plane is there.
/// </summary>
internal sealed unsafe partial class ChannelServer : IDisposable
{
    private const long UpkeepInterval = 50 * Clock.Millisecond;

    /// <summary>How long a dataplane that nobody has started waits for a control plane.</summary>
    private const long Patience = 30 * Clock.Second;

    /// <summary>Keys pass through the body of a request, so it lies in memory that no core dump holds.</summary>
    private const int UsualBody = 4 << 20;

    private readonly Socket _listener = new(AddressFamily.Unix, SocketType.Stream, ProtocolType.Unspecified);
    private readonly Requests _requests = new();
    private readonly byte* _body = Libc.Map(UsualBody);
    private readonly bool _isService;
    private long _nextUpkeep;
    private volatile bool _isStopping;

    /// <param name="isService">No control plane has started it, or cleared the way for its socket.</param>
    public ChannelServer(string path, bool isService)
    {
        _isService = isService;
        const int OwnerOnly = 0b000_111_111;
        _ = umask(OwnerOnly);
        try
        {
            if (isService && !IsListening(path))
                File.Delete(path);
            _listener.Bind(new UnixDomainSocketEndPoint(path));
            File.SetUnixFileMode(path, UnixFileMode.UserRead | UnixFileMode.UserWrite);
            _listener.Listen();
        }
        catch (Exception error) when (error is SocketException or ArgumentException or IOException
            or UnauthorizedAccessException)
        {
            throw new DataplaneException($"cannot listen on {path}: {error.Message}");
        }
    }

    private bool IsStarted => _requests.Appliance is { IsStarted: true };

    /// <summary>For any thread.</summary>
    public void Stop() => _isStopping = true;

    public void Run()
    {
        long until = _isService ? Clock.Never : Clock.Now + Patience;
        for (; WaitFor(_listener, SelectMode.SelectRead, until); until = Clock.Never)
        {
            using Socket client = _listener.Accept();
            try
            {
                while (ServeOne(client))
                    continue;
            }
            catch (SocketException)
            {
                // The control plane has gone, and the next one will ask again.
            }
            _requests.Appliance?.Gateway.Database.Abandon();
            if (!IsStarted)
                return;
        }
    }

    public void Dispose()
    {
        _listener.Dispose();
        _requests.Dispose();
    }

    private static bool IsListening(string path)
    {
        using Socket probe = new(AddressFamily.Unix, SocketType.Stream, ProtocolType.Unspecified);
        try
        {
            probe.Connect(new UnixDomainSocketEndPoint(path));
            return true;
        }
        catch (SocketException error)
            when (error.SocketErrorCode is SocketError.ConnectionRefused or SocketError.AddressNotAvailable)
        {
            return false;
        }
    }

    [LibraryImport("libc")]
    private static partial int umask(int mask);

    private void Send(Socket client, ReplyStatus status, ReadOnlySpan<byte> body)
    {
        MessageHeader header = new(MessageHeader.CurrentVersion, (ushort)status, body.Length);
        client.Send(new ReadOnlySpan<byte>(&header, sizeof(MessageHeader)));

        // In pieces that fit, so that a control plane which has stopped reading cannot hold up the upkeep.
        while (!body.IsEmpty && WaitFor(client, SelectMode.SelectWrite, Clock.Never))
            body = body[client.Send(body[..Math.Min(body.Length, 32 << 10)])..];
    }

    private bool ServeOne(Socket client)
    {
        MessageHeader header;
        if (!TryRead(client, new(&header, sizeof(MessageHeader))) || header.Length is < 0 or > MessageHeader.MaxLength)
            return false;
        if (header.Code == (ushort)Request.Stop)
        {
            // The reply tells the control plane that the devices, the cores and this socket's name are free.
            Stop();
            Dispose();
            Send(client, ReplyStatus.Ok, []);
            return false;
        }
        byte* memory = header.Length <= UsualBody ? _body : Libc.Map((nuint)header.Length);
        if (memory == null)
            throw new DataplaneException("too little memory to read a request");
        Span<byte> body = new(memory, header.Length);
        bool isWhole = TryRead(client, body);
        ReplyStatus status = isWhole ? _requests.Handle(header, body) : ReplyStatus.Failed;
        body.Clear();
        _requests.Appliance?.WipeKeyTraces();
        if (memory != _body)
            Libc.Unmap(memory, (nuint)header.Length);
        if (isWhole)
            Send(client, status, _requests.Reply);
        return isWhole;
    }

    private bool TryRead(Socket client, Span<byte> bytes)
    {
        while (!bytes.IsEmpty)
        {
            if (!WaitFor(client, SelectMode.SelectRead, Clock.Never))
                return false;
            int count = client.Receive(bytes, SocketFlags.None, out _);
            if (count <= 0)
                return false;
            bytes = bytes[count..];
        }
        return true;
    }

    private bool WaitFor(Socket socket, SelectMode mode, long until)
    {
        for (long now = Clock.Now; !_isStopping && now < until; now = Clock.Now)
        {
            if (now >= _nextUpkeep)
            {
                _nextUpkeep = now + UpkeepInterval;
                _requests.Appliance?.Maintain(now);
            }
            if (socket.Poll((int)((_nextUpkeep - now) / 1000) + 1000, mode))
                return true;
        }
        return false;
    }
}
