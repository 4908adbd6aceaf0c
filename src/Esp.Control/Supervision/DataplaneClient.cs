using System.Net.Sockets;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Text;

namespace Esp.Control;

/// <summary>The dataplane answered that it could not do it, and changed nothing.</summary>
internal sealed class DataplaneRefusalException(string message) : FailureException(message);

internal sealed class DataplaneLostException() : FailureException("the dataplane has stopped");

/// <summary>
/// The control plane's end of the channel. Callers take turns. A request cannot be cancelled, because its reply would
/// then be taken for the next one's; disposing ends all that wait.
/// </summary>
internal sealed class DataplaneClient(Socket socket) : IDisposable
{
    private readonly NetworkStream _stream = new(socket, ownsSocket: true);
    private readonly SemaphoreSlim _turn = new(1);
    private readonly byte[] _header = new byte[Unsafe.SizeOf<MessageHeader>()];

    /// <summary>Null if the dataplane speaks another version of the channel.</summary>
    public async Task<Greeting?> HelloAsync()
    {
        (MessageHeader reply, byte[] body) = await ExchangeAsync(Request.Hello, default);
        return reply is { Version: MessageHeader.CurrentVersion, Code: (ushort)ReplyStatus.Ok }
            ? MemoryMarshal.Read<Greeting>(body)
            : null;
    }

    public async Task<byte[]> SendAsync(Request request, ReadOnlyMemory<byte> body = default)
    {
        (MessageHeader header, byte[] reply) = await ExchangeAsync(request, body);
        return header.Code == (ushort)ReplyStatus.Ok
            ? reply
            : throw new DataplaneRefusalException(Encoding.UTF8.GetString(reply));
    }

    public async Task<T[]> GetAsync<T>(Request request, ReadOnlyMemory<byte> body = default) where T : struct =>
        MemoryMarshal.Cast<byte, T>(await SendAsync(request, body)).ToArray();

    public Task<SaStatus[]> GetSasAsync(IEnumerable<string> ids) =>
        GetAsync<SaStatus>(Request.GetSas, Bytes(ids.Select(id => new Name(id)).ToArray()));

    public Task SetAuditAsync(AuditSettings audit) =>
        SendAsync(Request.SetAudit, Bytes([audit.Spec]));

    /// <summary>Completes when the dataplane closes its end, which it does by exiting.</summary>
    public async Task StopAsync()
    {
        await ExchangeAsync(Request.Stop, default);
        await Task.WhenAny(_stream.ReadAsync(new byte[1]).AsTask());
    }

    public void Dispose() => _stream.Dispose();

    public static byte[] Bytes<T>(T[] items) where T : struct => MemoryMarshal.AsBytes(items.AsSpan()).ToArray();

    /// <summary>Takes apart a reply of headers that are each followed by data.</summary>
    public static IEnumerable<(T Header, ReadOnlyMemory<byte> Data)> Records<T>(
        ReadOnlyMemory<byte> reply, Func<T, int> lengthOf) where T : struct
    {
        while (!reply.IsEmpty)
        {
            T header = MemoryMarshal.Read<T>(reply.Span);
            yield return (header, reply.Slice(Unsafe.SizeOf<T>(), lengthOf(header)));
            reply = reply[(Unsafe.SizeOf<T>() + lengthOf(header))..];
        }
    }

    private async Task<(MessageHeader, byte[])> ExchangeAsync(Request request, ReadOnlyMemory<byte> body)
    {
        await _turn.WaitAsync();
        try
        {
            MemoryMarshal.Write(_header, new MessageHeader(MessageHeader.CurrentVersion, (ushort)request, body.Length));
            await _stream.WriteAsync(_header);
            if (!body.IsEmpty)
                await _stream.WriteAsync(body);
            await _stream.ReadExactlyAsync(_header);
            MessageHeader header = MemoryMarshal.Read<MessageHeader>(_header);
            if (header.Length is < 0 or > MessageHeader.MaxLength)
                throw new IOException("The reply's length is out of range.");
            byte[] reply = new byte[header.Length];
            await _stream.ReadExactlyAsync(reply);
            return (header, reply);
        }
        catch (Exception error) when (error is IOException or ObjectDisposedException)
        {
            _stream.Dispose();
            throw new DataplaneLostException();
        }
        finally
        {
            _turn.Release();
        }
    }
}
