namespace Esp.Core;

/// <summary>The fragments of one datagram that have come so far, in the order of their offsets.</summary>
internal unsafe struct Datagram
{
    /// <summary>Enough for the longest datagram over the smallest MTU.</summary>
    public const int MaxFragments = 128;

    public DatagramKey Key;
    public long ExpiresAt;
    public Packet* Fragments;
    public int Count;

    /// <summary>Its fragments contradicted each other, so all further ones are refused (RFC 5722 4).</summary>
    public bool IsSpoiled;
    private int _received;

    /// <summary>0 until the last fragment has come.</summary>
    private int _total;

    public enum Fit
    {
        Added,
        Duplicate,
        Conflict,
    }

    public readonly bool IsComplete => _total != 0 && _received == _total;

    /// <summary>The length of the whole packet, once it is complete.</summary>
    public readonly int Length => HeaderLength + _total;

    private readonly int HeaderLength =>
        Fragments->Version == 4 ? Fragments->PayloadOffset : Fragments->FragmentHeaderOffset;

    public void Start(in DatagramKey key, long expiresAt) =>
        (Key, ExpiresAt, Count, IsSpoiled, _received, _total) = (key, expiresAt, 0, false, 0, 0);

    public Fit Add(Packet* fragment)
    {
        FragmentInfo added = FragmentInfo.Of(*fragment);
        int at = Count;
        while (at > 0 && FragmentInfo.Of(Fragments[at - 1]).Offset > added.Offset)
            at--;
        FragmentInfo before = at > 0 ? FragmentInfo.Of(Fragments[at - 1]) : default;
        if (at > 0 && (before.Offset, before.End, before.HasMore) == (added.Offset, added.End, added.HasMore))
            return Fit.Duplicate;
        if (IsSpoiled || Count == MaxFragments || before.End > added.Offset || (at > 0 && !before.HasMore)
            || added.DataLength == 0 || (added.HasMore && added.DataLength % 8 != 0)
            || added.DataAt + added.End > ushort.MaxValue
            || (at < Count && (!added.HasMore || added.End > FragmentInfo.Of(Fragments[at]).Offset)))
            return Fit.Conflict;
        Wire.Copy((byte*)(Fragments + at), (byte*)(Fragments + at + 1), (Count++ - at) * sizeof(Packet));
        Fragments[at] = *fragment;
        _received += added.DataLength;
        _total = added.HasMore ? _total : added.End;
        return Fit.Added;
    }

    /// <summary>Writes the whole packet, of <see cref="Length"/> bytes.</summary>
    public readonly void Join(byte* ip)
    {
        const int CongestionExperienced = 3;
        int header = HeaderLength;
        Wire.Copy(Fragments->Ip, ip, header);
        if (Fragments->Version == 4)
            Wire.Write16(ip + 6, 0);
        else
            *IpHeader.ProtocolField(ip, header) = Fragments->Ip[header];
        for (Packet* fragment = Fragments; fragment < Fragments + Count; fragment++)
        {
            FragmentInfo info = FragmentInfo.Of(*fragment);
            Wire.Copy(fragment->Ip + info.DataAt, ip + header + info.Offset, info.DataLength);
            if ((IpHeader.TrafficClass(fragment->Ip) & 3) == CongestionExperienced)
                IpHeader.SetEcn(ip, CongestionExperienced); // RFC 3168 5.3
        }
        IpHeader.SetLength(ip, Length);
    }
}

/// <summary>What the fragments of one datagram share. Those that came by different ways never mix.</summary>
/// <param name="Source">Address.</param>
/// <param name="Destination">Address.</param>
/// <param name="Id">The identification.</param>
/// <param name="Protocol">IPv4 only.</param>
/// <param name="Side">Of the port that they came in by.</param>
/// <param name="Connection">The serial of the connection that they are confined to; 0 for none.</param>
internal readonly record struct DatagramKey(
    Address Source, Address Destination, uint Id, int Protocol, int Side, ulong Connection);
