namespace Esp.Core;

/// <summary>From the protected side: finds each packet's policy and SA, and has it sealed, passed or dropped.</summary>
internal sealed unsafe class Outbound(Pipeline pipeline)
{
    private readonly Gateway _gateway = pipeline.Gateway;
    private readonly Classifier _classifier = pipeline.Gateway.Policies.Classifier;
    private readonly Boundary _boundary = pipeline.Gateway.Boundary;
    private readonly PlainSealer _plain = new(pipeline);

    public void Send(Packet* packets, int count)
    {
        Burst* burst = pipeline.Burst;
        Rule** rules = stackalloc Rule*[Burst.Size];
        Sa** sas = stackalloc Sa*[Burst.Size];
        _boundary.FindFirstRules(packets, count, Direction.Out, burst->View, rules);
        if (burst->IsProbed)
            Trace(packets, rules, count);
        FindNewestSas(packets, rules, count, sas);
        for (int i = 0; i < count;)
        {
            int sealedCount = _gateway.UsesFastLoops ? _plain.Seal(packets + i, sas + i, count - i) : 0;
            if (sealedCount == 0)
                SendOne(packets + i, rules[i]);
            i += Math.Max(sealedCount, 1);
        }
    }

    /// <summary>Whether a fragment's datagram is for a transport-mode SA, which takes only whole ones.</summary>
    public bool UsesTransportMode(Packet* packet)
    {
        Rule* rule = _classifier.Classify(packet, Direction.Out, pipeline.Burst->View);
        Sa* sa = rule == null || rule->Connection == null ? null : Choose(rule->Connection);
        return sa != null && sa->Has(SaTraits.Transport);
    }

    /// <summary>The longest inner packet that leaves an SA in one piece.</summary>
    public static int LargestInner(Sa* sa, Packet* packet, PeerPath path)
    {
        if (!sa->Has(SaTraits.Transport))
            return path.LargestPayload;
        int header = IpHeader.PerHopLength(*packet);
        return header + sa->PayloadThatFits(path.Mtu - header - sa->UdpLength);
    }

    /// <summary>The way to where an SA sends the given packet; for no packet, to its own destination.</summary>
    public PeerPath PathOf(Sa* sa, Packet* packet)
    {
        Burst* burst = pipeline.Burst;
        bool isElsewhere = packet != null && packet->Version == sa->Version && packet->Destination != sa->Destination
            && (sa->Has(SaTraits.Transport) || sa->Settings.PreserveDestination);
        if (!isElsewhere && sa->Path.TryGet(burst->Generation, out PeerPath cached))
            return cached;
        NextHop hop = isElsewhere
            ? pipeline.Forwarder.Find(packet, Side.Unprotected)
            : _gateway.NextHops.Find(new(sa->Destination, sa->Version), Side.Unprotected, out _);
        int linkMtu = _gateway.Ports[hop.Port]->Mtu, pathMtu = sa->State->PathMtuAt(burst->Now);
        int mtu = pathMtu == 0 ? linkMtu : Math.Min(linkMtu, pathMtu);
        PeerPath path = new(hop, mtu, sa->PayloadThatFits(mtu - sa->OuterLength));
        if (!isElsewhere && hop.IsReady)
            sa->Path.Set(burst->Generation, path);
        return path;
    }

    /// <summary>
    /// Null for a packet that the fast path cannot take. With many SAs, each step fetches for the next.
    /// </summary>
    private void FindNewestSas(Packet* packets, Rule** rules, int count, Sa** sas)
    {
        bool prefetches = _gateway.Sas.Ids.IsLarge;
        for (int i = 0; prefetches && i < count; i++)
            Cache.Prefetch(rules[i] == null ? null : (byte*)rules[i]->Connection + sizeof(Entry));
        for (int i = 0; i < count; i++)
        {
            Connection* connection = rules[i] == null ? null : rules[i]->Connection;
            sas[i] = connection == null || packets[i].Traits != PacketTraits.None ? null : connection->Newest;
        }
        if (prefetches)
            Sa.Prefetch(sas, count);
    }

    private Sa* Choose(Connection* connection) => connection->Choose(pipeline.Burst->View, pipeline.Burst->Now);

    private void Trace(Packet* packets, Rule** firstRules, int count)
    {
        for (int i = 0; i < count; i++)
        {
            Rule* rule = _boundary.CheckOutbound(packets + i, firstRules[i], pipeline.Burst->View).Rule;
            pipeline.Probe.ClassifiedOutbound(packets + i, rule);
        }
    }

    /// <summary>RFC 4301 5.1.</summary>
    private void SendOne(Packet* packet, Rule* first)
    {
        Verdict verdict = _boundary.CheckOutbound(packet, first, pipeline.Burst->View);
        if (verdict.CutsQuote)
            Icmp.CutQuote(packet);
        if (!verdict.Passes)
            pipeline.Refuse(packet, verdict);
        else if (verdict.Rule->Action == PolicyAction.Protect)
            Protect(packet, verdict.Rule);
        else
            pipeline.Forwarder.Bypass(packet, _gateway.NextHops.SideFor(packet->DestinationAddress));
    }

    private void Protect(Packet* packet, Rule* rule)
    {
        Sa* sa = Choose(rule->Connection);
        if (sa == null
            || ((sa->IsExpired(pipeline.Burst->Now) || sa->IsExhausted) && !sa->IsStandingBy(pipeline.Burst->Now)))
            pipeline.KeyingEvents.ReportSaNeeded(packet, rule);
        if (sa == null || (sa->Has(SaTraits.Transport) && sa->Version != packet->Version))
            pipeline.Drop(packet->Buffer, DropReason.NoSa);
        else if (sa->IsExpired(pipeline.Burst->Now))
            pipeline.Drop(packet->Buffer, sa->WhyExpired(pipeline.Burst->Now));
        else if (!sa->Has(SaTraits.Transport) || !packet->Has(PacketTraits.Fragment))
            Protect(packet, sa);
        else if (packet->IsUnvettedFragment)
            pipeline.Defer(ChoreKind.Collect, *packet); // RFC 4303 3.3.4
        else
            pipeline.Drop(packet->Buffer, DropReason.Fragment);
    }

    private void Protect(Packet* packet, Sa* sa)
    {
        PeerPath path = PathOf(sa, packet);
        if (!path.Hop.IsFound)
        {
            pipeline.Drop(packet->Buffer, DropReason.NoRoute);
            return;
        }
        int largest = LargestInner(sa, packet, path);
        if (!packet->Has(PacketTraits.Paced))
        {
            if (!pipeline.IcmpErrors.Permits(packet, LimitFor(packet, sa, largest)))
                return;
            if (sa->Settings.ClampMss)
                TcpMss.Clamp(packet, largest);
            if (!packet->Has(PacketTraits.Own))
                IpHeader.DecrementTtl(packet->Ip, packet->Version);
            if (sa->Settings.Tfc.PacketsPerSecond > 0 && !_gateway.IsCapture)
            {
                Pace(packet, sa, largest);
                return;
            }
        }
        pipeline.Sealer.Seal(packet, sa, path);
    }

    /// <summary>
    /// Leaves a packet to wait for its turn. Dummies are never fragments, so one that is too large for the tunnel is
    /// split before encryption where it may be. The fragments of an ICMP error would no longer show its connection.
    /// </summary>
    private void Pace(Packet* packet, Sa* sa, int largest)
    {
        if (!packet->Has(PacketTraits.Confined))
            packet->Confine(sa->Connection->Serial);
        int slot = sa->Connection->PacedSlot;
        bool isError = !packet->Has(PacketTraits.Fragment) && Icmp.IsError(packet);
        if (packet->Length <= largest || !packet->MayFragment || sa->Has(SaTraits.Transport) || isError)
        {
            pipeline.Defer(ChoreKind.Pace, *packet, slot);
            return;
        }
        Fragmenter fragments = new(pipeline, packet, largest);
        for (Packet fragment; fragments.TryNext(&fragment);)
        {
            if (!packet->IsUnvettedFragment)
                fragment.Vet(*packet);
            pipeline.Defer(ChoreKind.Pace, fragment, slot);
        }
    }

    /// <summary>
    /// The size above which the sender is told to send less. Otherwise the ESP packet is fragmented (RFC 4301 8). An
    /// IPv6 sender never goes below 1,280 bytes, so the gateway must carry those (RFC 2473 7.1).
    /// </summary>
    private static int LimitFor(Packet* packet, Sa* sa, int largest) =>
        packet->MayFragment || (packet->Version == 4 && sa->Settings.Df == DontFragment.Clear) ? int.MaxValue
        : packet->Version == 6 ? Math.Max(largest, IpHeader.Ipv6MinMtu)
        : largest;
}
