namespace Esp.Core;

/// <summary>Checks decrypted packets against their connection's policies (RFC 4301 5.2), and routes them.</summary>
internal sealed unsafe class Delivery(Pipeline pipeline)
{
    private readonly Gateway _gateway = pipeline.Gateway;
    private readonly Boundary _boundary = pipeline.Gateway.Boundary;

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
        _boundary.FindFirstRules(packets, count, Direction.In, burst->View, rules);
        if (burst->IsProbed)
            Trace(packets, connections, rules, count);
        for (int i = 0; i < count;)
        {
            int permitted = i;
            while (permitted < count && rules[permitted] != null
                && rules[permitted]->Connection == connections[permitted])
                permitted++;
            do
            {
                i += _gateway.UsesFastLoops ? pipeline.Forwarder.DeliverPlain(packets + i, packets + permitted) : 0;
                if (i < count)
                    Deliver(MarkDecrypted(packets + i, connections[i]), rules[i]);
            }
            while (++i < permitted);
        }
    }

    /// <summary>For a decrypted packet that was held here.</summary>
    public void Resume(Packet* packet) =>
        Deliver(packet, _gateway.Policies.Classifier.Classify(packet, Direction.In, pipeline.Burst->View));

    private static Packet* MarkDecrypted(Packet* packet, Connection* connection)
    {
        packet->Traits |= PacketTraits.Decrypted;
        packet->Confine(connection->Serial);
        return packet;
    }

    /// <summary>Works on copies, so that a traced packet takes the same way as any other.</summary>
    private void Trace(Packet* packets, Connection** connections, Rule** firstRules, int count)
    {
        for (int i = 0; i < count; i++)
        {
            Packet copy = packets[i];
            Verdict verdict =
                _boundary.CheckDecrypted(MarkDecrypted(&copy, connections[i]), firstRules[i], pipeline.Burst->View);
            pipeline.Probe.Classified(&copy, verdict.Rule, Direction.In);
        }
    }

    [MethodImpl(NoInlining)]
    private void Deliver(Packet* packet, Rule* first)
    {
        Verdict verdict = _boundary.CheckDecrypted(packet, first, pipeline.Burst->View);
        if (!verdict.Passes)
            pipeline.Refuse(packet, verdict);
        else if (AddressFilter.IsMartian(packet))
            pipeline.Drop(packet->Buffer, DropReason.Martian);
        else if (pipeline.Ingress.IsOurs(packet))
            pipeline.Defer(packet->IsUnvettedFragment ? ChoreKind.Collect : ChoreKind.Receive, *packet);
        else
            Forward(packet, verdict.Rule->Connection);
    }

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
