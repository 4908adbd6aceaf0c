namespace Esp.Core;

/// <summary>Checks decrypted packets against their connection's policies (RFC 4301 5.2), and routes them.</summary>
internal sealed unsafe class Delivery(Pipeline pipeline)
{
    private readonly Gateway _gateway = pipeline.Gateway;
    private readonly Classifier _classifier = pipeline.Gateway.Policies.Classifier;

    public void Deliver(Packet* packets, Connection** connections, int count)
    {
        Burst* burst = pipeline.Burst;
        if (_gateway.IsCapture)
        {
            for (Packet* packet = packets; packet < packets + count; packet++)
                burst->Depart(packet->Buffer, packet->Ip, packet->Length, NextHop.To(0, default));
            return;
        }
        Rule** rules = stackalloc Rule*[Burst.Size];
        _classifier.Classify(packets, count, Direction.In, burst->View, rules);
        for (int i = 0; burst->IsProbed && i < count; i++)
        {
            Rule* own = OwnRule(packets + i, connections[i]->Serial, rules[i]);
            bool counts = own != null && own->Policy->Priority == rules[i]->Policy->Priority;
            pipeline.Probe.Classified(packets + i, counts ? own : rules[i], Direction.In);
        }
        for (int i = 0; i < count;)
        {
            int permitted = i;
            while (permitted < count && rules[permitted] != null
                && rules[permitted]->Connection == connections[permitted])
                permitted++;
            do
            {
                i += pipeline.Forwarder.DeliverPlain(packets + i, packets + permitted);
                if (i < count)
                    Deliver(packets + i, connections[i]->Serial, rules[i]);
            }
            while (++i < permitted);
        }
    }

    /// <summary>For a packet that was held here after its connection, given by serial, had decrypted it.</summary>
    public void Resume(Packet* packet, ulong connection)
    {
        pipeline.MakeRoom();
        Deliver(packet, connection, _classifier.Classify(packet, Direction.In, pipeline.Burst->View));
    }

    [MethodImpl(NoInlining)]
    private void Deliver(Packet* packet, ulong connection, Rule* first)
    {
        packet->Traits |= PacketTraits.Decrypted;
        Rule* own = OwnRule(packet, connection, first);
        Packet reversed;
        if (own == null && Icmp.TryReverseQuote(packet, &reversed))
        {
            // RFC 4301 6.2: an error from a router on the way belongs to the traffic that it is about.
            first = _classifier.Classify(&reversed, Direction.In, pipeline.Burst->View);
            own = OwnRule(&reversed, connection, first);
        }
        bool isOurs = pipeline.Ingress.IsOurs(packet);
        if (own != null && (own->NeedsWholeDatagram(packet) || first->NeedsWholeDatagram(packet)))
            pipeline.Defer(ChoreKind.Collect, *packet, connection);
        else if (own == null || own->Action != PolicyAction.Protect || own->Policy->Priority != first->Policy->Priority)
            pipeline.Drop(packet->Buffer, DropReason.SelectorMismatch);
        else if (AddressFilter.IsMartian(packet))
            pipeline.Drop(packet->Buffer, DropReason.Martian);
        else if (isOurs)
            pipeline.Defer(packet->IsUnvettedFragment ? ChoreKind.Collect : ChoreKind.Receive, *packet, connection);
        else
            Forward(packet, own->Connection);
    }

    /// <summary>
    /// The first rule of the packet's own connection, unless one that discards comes before it. Connections of equal
    /// priority may then share selectors, while a lower priority number excludes, as it does outbound.
    /// </summary>
    private Rule* OwnRule(Packet* packet, ulong connection, Rule* first) =>
        first == null || (first->Connection != null && first->Connection->Serial == connection)
            ? first
            : _classifier.Classify(packet, Direction.In, pipeline.Burst->View, connection);

    private void Forward(Packet* packet, Connection* connection)
    {
        // The MSS of an arriving SYN limits what the host will send back through the tunnel.
        Sa* back = IpParser.IsTcpSyn(*packet) ? connection->Choose(pipeline.Burst->View, pipeline.Burst->Now) : null;
        if (back != null && back->Settings.ClampMss)
        {
            PeerPath path = pipeline.Outbound.PathOf(back, null);
            if (path.Hop.IsFound)
                TcpMss.Clamp(packet, Outbound.LargestInner(back, packet, path));
        }
        pipeline.Forwarder.Forward(packet, Side.Protected);
    }
}
