using System.Security.Cryptography;

namespace Esp.Sap;

/// <summary>
/// Remembers what came of each message, so that a repeat costs no cryptography (draft 2.3). It goes by a digest of
/// the whole packet: origin and hash alone would let a forgery that comes first shut the real one out (RFC 2974 10).
/// When it is full, the oldest goes. One thread at a time.
/// </summary>
internal sealed class MessageCache<T>(int capacity, TimeSpan lifetime)
{
    private readonly Dictionary<UInt128, T> _known = [];
    private readonly Queue<(UInt128 Digest, DateTimeOffset Time)> _order = [];

    public int Count => _known.Count;

    public bool TryFind(ReadOnlySpan<byte> datagram, DateTimeOffset now, out T? outcome)
    {
        while (_order.TryPeek(out var oldest) && (now - oldest.Time).Duration() > lifetime)
            _known.Remove(_order.Dequeue().Digest);
        return _known.TryGetValue(Digest(datagram), out outcome);
    }

    public void Add(ReadOnlySpan<byte> datagram, DateTimeOffset now, T outcome)
    {
        // A hash of zero asks to be parsed every time.
        UInt128 digest = Digest(datagram);
        if (datagram is [_, _, 0, 0, ..] || !_known.TryAdd(digest, outcome))
            return;
        _order.Enqueue((digest, now));
        if (_order.Count > capacity)
            _known.Remove(_order.Dequeue().Digest);
    }

    public void Clear()
    {
        _known.Clear();
        _order.Clear();
    }

    private static UInt128 Digest(ReadOnlySpan<byte> datagram) => BitConverter.ToUInt128(SHA256.HashData(datagram));
}
