namespace Esp.Core;

/// <summary>
/// Says what would happen to a small packet, from the tables that workers use. An inbound one is taken to come as its
/// policy demands, and to be authentic. For the control thread.
/// </summary>
internal readonly unsafe struct Explainer(Gateway gateway, NativeList<TraceStep> steps)
{
    private const int MostSas = 8;

    public void Explain(in Question question, long now)
    {
        const int PayloadLength = 8;
        Flow flow = question.Flow;
        byte* ip = stackalloc byte[128];
        Wire.Clear(ip, 128);
        byte* payload = IpHeader.Write(ip, flow.Source, flow.Destination, flow.Protocol, PayloadLength);
        Wire.Write16(payload, flow.SourcePort);
        Wire.Write16(payload + 2, flow.DestinationPort);
        Packet packet;
        bool isValid = IpParser.Parse(null, ip, (int)(payload - ip) + PayloadLength, flow.Source.Version, 0, &packet);
        Direction direction = question.Direction ?? (isValid ? DirectionOf(&packet) : Direction.Out);
        Port* owner = gateway.Ports.OwnerOf(flow.Destination);
        if (!isValid)
            steps.Add(Steps.Dropped(DropReason.Malformed));
        else if (direction == Direction.Out && (owner != null || flow.Destination.IsLinkScoped))
            TakeIn();
        else if (AddressFilter.IsMartian(&packet))
            steps.Add(Steps.Dropped(DropReason.Martian));
        else
            Classify(&packet, direction, owner, now);
    }

    private Direction DirectionOf(Packet* packet)
    {
        Classifier classifier = gateway.Policies.Classifier;
        return gateway.NextHops.SideFor(packet->SourceAddress) == Side.Protected ? Direction.Out
            : gateway.NextHops.SideFor(packet->DestinationAddress) == Side.Protected
                || gateway.Ports.OwnerOf(packet->DestinationAddress) != null ? Direction.In
            : classifier.Classify(packet, Direction.Out, gateway.View) == null
                && classifier.Classify(packet, Direction.In, gateway.View) != null ? Direction.In
            : Direction.Out;
    }

    private void Classify(Packet* packet, Direction direction, Port* owner, long now)
    {
        Rule* rule = gateway.Policies.Classifier.Classify(packet, direction, gateway.View);
        Address destination = packet->DestinationAddress;
        if (owner != null && owner->Side == Side.Unprotected && (rule == null || rule->Connection == null))
        {
            TakeIn();
            return;
        }
        steps.Add(Steps.Of(rule, direction));
        DropReason reason = rule == null ? DropReason.NoPolicy
            : rule->Action == PolicyAction.Discard ? DropReason.Discard
            : rule->Action == PolicyAction.Bypass ? RefusalOfBypass(packet, direction)
            : direction == Direction.In ? FindInboundSas(rule->Connection, now)
            : FindOutboundSa(rule->Connection, ref destination, now);
        if (reason != DropReason.None)
            steps.Add(Steps.Dropped(reason));
        else if (owner != null)
            TakeIn();
        else if (direction == Direction.In)
            Route(destination, Side.Protected);
        else
            Route(destination, rule->Connection == null ? gateway.NextHops.SideFor(destination) : Side.Unprotected);
    }

    private DropReason RefusalOfBypass(Packet* packet, Direction direction) =>
        direction == Direction.In ? gateway.Boundary.CheckClear(packet, gateway.View).Refusal : DropReason.None;

    /// <summary>Changes the destination to the ESP packet's.</summary>
    private DropReason FindOutboundSa(Connection* connection, ref Address destination, long now)
    {
        Sa* sa = connection->Choose(gateway.View, now);
        steps.Add(Steps.Of(sa, Direction.Out, now));
        if (sa == null || (sa->Has(SaTraits.Transport) && sa->Version != destination.Version))
            return DropReason.NoSa;
        if (sa->Version != destination.Version || !(sa->Has(SaTraits.Transport) || sa->Settings.PreserveDestination))
            destination = sa->Settings.Destination;
        return sa->IsExpired(now) ? sa->WhyExpired(now)
            : sa->IsExhausted ? DropReason.SequenceOverflow
            : DropReason.None;
    }

    private DropReason FindInboundSas(Connection* connection, long now)
    {
        DropReason reason = DropReason.NoSa;
        HashIndex<Entry> all = gateway.Sas.Ids;
        for (int i = 0, listed = 0; i < all.Capacity; i++)
        {
            var sa = (Sa*)all.At(i);
            if (sa == null || sa->Connection != connection || sa->IsOutbound || sa->HiddenIn == gateway.View)
                continue;
            if (listed++ < MostSas)
                steps.Add(Steps.Of(sa, Direction.In, now));
            reason = reason == DropReason.None || !sa->IsExpired(now) ? DropReason.None : sa->WhyExpired(now);
        }
        if (reason == DropReason.NoSa)
            steps.Add(Steps.Of(null, Direction.In, now));
        return reason;
    }

    private void Route(in Address destination, Side side)
    {
        NextHop hop = gateway.NextHops.Find(destination, side, out Address neighbor);
        if (!destination.IsMulticast)
            steps.Add(Steps.RouteTo(gateway, destination, side));
        steps.Add(!hop.IsFound ? Steps.Dropped(DropReason.NoRoute)
            : hop.Mac.IsNone ? new() { Kind = Happening.WaitsForNeighbor, Port = hop.Port, Via = neighbor }
            : new() { Kind = Happening.Sent, Port = hop.Port, Mac = hop.Mac });
    }

    private void TakeIn()
    {
        steps.Add(new() { Kind = Happening.Local });
        steps.Add(new() { Kind = Happening.Consumed });
    }
}
