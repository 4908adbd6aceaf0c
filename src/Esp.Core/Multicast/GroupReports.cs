namespace Esp.Core;

/// <summary>
/// The host's part of IGMPv3 (RFC 3376) and MLDv2 (RFC 3810), and of their older versions where a querier speaks those:
/// joins, leaves and answers to queries. The housekeeper's.
/// </summary>
internal sealed unsafe class GroupReports(Pipeline pipeline)
{
    private const int IgmpQuery = 0x11, MldQuery = 130;

    // RFC 3376 8: the robustness variable, the unsolicited report interval, and the older version querier timeout.
    private const int Repeats = 2;
    private const long RepeatInterval = Clock.Second, OlderQuerierTimeout = 260 * Clock.Second;

    private const int ReportsPerTick = 32;

    private readonly Memberships _memberships = pipeline.Gateway.Sas.Memberships;

    /// <summary>For each port and family, until when its querier is an older one.</summary>
    private readonly long[] _olderQuerierUntil = new long[2 * pipeline.Gateway.Ports.Count];

    public static bool IsQuery(Packet* packet) => !packet->Has(PacketTraits.Fragment) && packet->PayloadLength > 0
        && (packet->Version == 4
            ? packet->Protocol == IpProtocol.Igmp && *packet->Payload == IgmpQuery
            : packet->IsIcmp && *packet->Payload == MldQuery);

    /// <summary>Takes a query with a valid checksum.</summary>
    public void Receive(Packet* query)
    {
        int version = query->Version, olderLength = version == 4 ? 8 : 24;
        if (query->PayloadLength < olderLength || query->Ttl != 1)
        {
            pipeline.Drop(query->Buffer, DropReason.Malformed);
            return;
        }
        long now = pipeline.Burst->Now;
        if (query->PayloadLength == olderLength)
            OlderQuerierUntil(query->Port, version) = now + OlderQuerierTimeout;

        // The answer comes at a random time within what the querier allows, and within a second.
        Address group = Wire.ReadAddress(query->Payload + (version == 4 ? 4 : 8), version);
        long allowed = version == 4 ? query->Payload[1] * 100 : Wire.Read16(query->Payload + 4);
        long dueAt = now + (long)(Libc.Random() % (ulong)((Math.Min(allowed, 1000) * Clock.Millisecond / 2) + 1));
        for (int place = 0; place < _memberships.End; place++)
        {
            Membership* membership = _memberships[place];
            if (!membership->IsJoined || membership->OwesAnswer || membership->Group.Version != version
                || !Covers(membership, query->Port) || !(group.IsUnspecified || group == membership->Group))
                continue;
            membership->OwesAnswer = true;
            membership->DueAt = membership->ChangeReports > 0 ? Math.Min(membership->DueAt, dueAt) : dueAt;
        }
        pipeline.Release(query->Buffer);
    }

    public void Tick(long now)
    {
        for (int place = 0, sent = 0; place < _memberships.End && sent < ReportsPerTick; place++)
        {
            Membership* membership = _memberships[place];
            bool isWanted = Volatile.Read(ref membership->Published) > 0;
            if (isWanted != membership->IsJoined)
                (membership->ChangeReports, membership->DueAt, membership->IsJoined) = (Repeats, now, isWanted);
            if ((membership->ChangeReports == 0 && !membership->OwesAnswer) || now < membership->DueAt)
                continue;
            Report(membership, now);
            sent++;
            (membership->OwesAnswer, membership->DueAt) = (false, now + RepeatInterval);
            membership->ChangeReports = Math.Max(membership->ChangeReports - 1, 0);
        }
    }

    private ref long OlderQuerierUntil(int port, int version) => ref _olderQuerierUntil[(2 * port) + (version / 6)];

    private bool Covers(Membership* membership, int port) => membership->Port == port
        || (membership->Port < 0 && pipeline.Gateway.Ports[port]->Side == Side.Unprotected);

    private void Report(Membership* membership, long now)
    {
        bool isAnySource = membership->Source.IsNone, isChange = membership->ChangeReports > 0;
        bool groupIsStillWanted = !membership->IsJoined && ReviewOthers(membership, now);
        GroupRecord record = (membership->IsJoined, isAnySource, isChange) switch
        {
            (true, true, true) => GroupRecord.ChangeToExclude,
            (true, true, false) => GroupRecord.IsExclude,
            (true, false, true) => GroupRecord.AllowSources,
            (true, false, false) => GroupRecord.IsInclude,
            (false, true, _) => GroupRecord.ChangeToInclude,
            (false, false, _) => GroupRecord.BlockSources,
        };
        for (int port = 0; port < pipeline.Gateway.Ports.Count; port++)
        {
            if (!Covers(membership, port))
                continue;
            if (now >= OlderQuerierUntil(port, membership->Group.Version))
                GroupMessages.Send(pipeline, pipeline.Gateway.Ports[port], record, membership->Group,
                    membership->Source);
            else if (!groupIsStillWanted)
                GroupMessages.SendOlder(pipeline, pipeline.Gateway.Ports[port], membership->IsJoined,
                    membership->Group);
        }
    }

    /// <summary>A leave makes routers doubt the whole group, so the memberships that stay in it speak again.</summary>
    private bool ReviewOthers(Membership* leaving, long now)
    {
        bool found = false;
        for (int place = 0; place < _memberships.End; place++)
        {
            Membership* other = _memberships[place];
            if (other->IsJoined && other->Group == leaving->Group)
                (found, other->OwesAnswer, other->DueAt) = (true, true, now);
        }
        return found;
    }
}
