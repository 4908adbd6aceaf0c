using System.Net;

namespace Esp.Sap;

/// <summary>An announcement, as far as a listener can read it.</summary>
/// <param name="Packet">As it came.</param>
/// <param name="Source">Of the datagram.</param>
/// <param name="Signer">Null unless a signature was verified.</param>
/// <param name="Payload">Null if it is encrypted for others.</param>
/// <param name="Description">Null also for another type of payload.</param>
internal sealed record Session(SapPacket Packet, IPAddress Source, Signer? Signer, Payload? Payload, Sdp? Description);

internal enum Happening { Announced, Changed, Deleted, Expired }

internal sealed record News(Happening What, Session Session);

/// <summary>The sessions on a network, by the rules of RFC 2974 4 and 5. One thread at a time.</summary>
internal sealed class SessionDirectory(SapReader reader)
{
    public const int Capacity = 1024;

    private readonly Dictionary<string, (Session Session, DateTimeOffset Heard)> _sessions = [];
    private readonly MessageCache<string?> _seen = new(4 * Capacity, TimeSpan.FromHours(1));
    private readonly CheckBudget _budget = new();

    public int Count => _sessions.Count;

    /// <summary>Null for a repeat, an older version, or one beyond the budget. A bad one is refused once.</summary>
    public News? Receive(ReadOnlyMemory<byte> datagram, IPAddress source, DateTimeOffset now)
    {
        if (_seen.TryFind(datagram.Span, now, out string? key) && (key is null || Refresh(key, now)))
            return null;
        try
        {
            var packet = SapPacket.Parse(datagram);
            if ((packet.Authentication is not null || packet.IsEncrypted) && !_budget.TryTake(source, now))
                return null;
            Signer? signer = reader.Verify(packet, now);
            Payload? payload = reader.Open(packet);
            var session = new Session(packet, source, signer, payload, payload?.IsSdp == true ? new(payload) : null);
            key = KeyOf(session);
            if (packet.IsDeletion)
                return Delete(key, session);
            _seen.Add(datagram.Span, now, key);
            return Put(key, session, now);
        }
        catch (InvalidDataException)
        {
            _seen.Add(datagram.Span, now, null);
            throw;
        }
    }

    public List<News> Expire(DateTimeOffset now)
    {
        var over = _sessions.Where(each => HasEnded(each.Value.Session, now)
            || now - each.Value.Heard > Announcing.Patience(Count, each.Value.Session.Packet.Body.Length)).ToList();
        over.ForEach(each => _sessions.Remove(each.Key));
        return over.ConvertAll(each => new News(Happening.Expired, each.Value.Session));
    }

    private static bool HasEnded(Session session, DateTimeOffset now) =>
        session.Packet.TimeoutNear(now) <= now || session.Description?.End <= now;

    /// <summary>Only the same signer, or else the same host, can change or delete a session.</summary>
    private static string KeyOf(Session session) =>
        $"{session.Signer?.Key.Fingerprint ?? $"{session.Source} {session.Packet.Authentication?.Format}"} "
        + (session.Description?.Origin.Session ?? $"{session.Packet.Origin} {session.Packet.Hash}");

    private bool Refresh(string key, DateTimeOffset now)
    {
        if (_sessions.TryGetValue(key, out var known))
            _sessions[key] = (known.Session, now);
        return known.Session is not null;
    }

    private News? Delete(string key, Session deletion) =>
        _sessions.TryGetValue(key, out var known)
        && !(deletion.Description?.Origin.Version < known.Session.Description?.Origin.Version) && _sessions.Remove(key)
            ? new News(Happening.Deleted, known.Session)
            : null;

    private News? Put(string key, Session session, DateTimeOffset now)
    {
        Session? old = _sessions.GetValueOrDefault(key).Session;
        if (HasEnded(session, now) || session.Description?.Origin.Version < old?.Description?.Origin.Version)
            return null;
        if (old is null && Count == Capacity)
            _sessions.Remove(_sessions.MinBy(each => (each.Value.Session.Signer?.IsKnown, each.Value.Heard)).Key);
        _sessions[key] = (session, now);
        return old is null ? new News(Happening.Announced, session)
            : session.Packet.Body.Span.SequenceEqual(old.Packet.Body.Span) ? null
            : new News(Happening.Changed, session);
    }
}
