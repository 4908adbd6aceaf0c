namespace Esp.Core;

/// <summary>What the policies say of a packet.</summary>
internal readonly unsafe struct Verdict(Rule* rule, DropReason refusal = DropReason.None)
{
    /// <summary>The rule that decided. A refusal may have none.</summary>
    public readonly Rule* Rule = rule;

    public readonly DropReason Refusal = refusal;

    /// <summary>
    /// It is an ICMP error that may pass only with no more than the headers of the packet that it quotes.
    /// </summary>
    public bool CutsQuote { get; init; }

    public bool Passes => Refusal == DropReason.None;

    /// <summary>The packet is a fragment, and nothing can be said until the others have come.</summary>
    public bool NeedsWholeDatagram => Refusal == DropReason.Fragment;
}

/// <summary>
/// Decides what may cross the IPsec boundary, and by which connection (RFC 4301 5 and 6.2). A packet's first matching
/// policy decides, with two exceptions for packets that are made from others. The gateway's answer to a decrypted
/// packet sees only the policies of the connection that asked, and those that discard. An ICMP error belongs to the
/// packet that it quotes. The outbound fast loops take neither.
/// </summary>
internal sealed unsafe class Boundary(PolicyTable policies, NextHops nextHops, PortTable ports, bool usesFastLoops)
{
    private readonly Classifier _classifier = policies.Classifier;

    /// <summary>Sets each packet's first matching rule, or null.</summary>
    public void FindFirstRules(Packet* packets, int count, Direction direction, View view, Rule** rules)
    {
        if (usesFastLoops)
            _classifier.Classify(packets, count, direction, view, rules);
        for (int i = 0; !usesFastLoops && i < count; i++)
            rules[i] = _classifier.Classify(packets + i, direction, view);
    }

    /// <summary>For a packet from the protected side, or the gateway's answer to a decrypted one.</summary>
    public Verdict CheckOutbound(Packet* packet, Rule* first, View view)
    {
        ulong asker = packet->Has(PacketTraits.Own) ? packet->ConfinedTo : 0;
        Rule* own = WithinConnection(packet, Direction.Out, first, asker, view);
        if (Icmp.MayBeFragmentOfError(packet) || (own != null && own->NeedsWholeDatagram(packet)))
            return new(own, DropReason.Fragment);
        Packet quoted;
        Rule* about =
            Icmp.TryReadQuote(packet, &quoted) ? _classifier.Classify(&quoted, Direction.In, view, asker) : null;
        if (about != null && IsSurelyBypassed(&quoted, about))
            about = OtherCarrier(&quoted, about, view);
        if (about == null)
            return Of(own);

        // The error holds what may have come out of a tunnel, so it goes back into that tunnel or nowhere.
        if (about->NeedsWholeDatagram(&quoted) || quoted.Source != packet->Destination)
            return new(null, DropReason.SelectorMismatch);
        if (about->Action == PolicyAction.Discard)
            return Of(about);
        if (own != null && DiscardsBefore(own, about))
            return Of(own);
        bool isOwn = own != null && own->Connection == about->Connection;
        if (!isOwn && asker == 0 && !MayReportOn(packet, &quoted, about->Connection, view))
            return new(null, DropReason.SelectorMismatch);
        return new(isOwn ? own : about) { CutsQuote = asker == 0 && OtherCarrier(&quoted, about, view) != null };
    }

    /// <summary>For a packet that has come out of the connection that it is confined to.</summary>
    public Verdict CheckDecrypted(Packet* packet, Rule* first, View view)
    {
        Verdict own = CheckSelectors(packet, Direction.In, first, packet->ConfinedTo, view);
        if (own.Refusal != DropReason.SelectorMismatch)
            return own;
        if (Icmp.MayBeFragmentOfError(packet))
            return new(own.Rule, DropReason.Fragment);

        // An error from a router on the way has a source that the connection's policies need not cover.
        Packet quoted;
        if (!Icmp.TryReadQuote(packet, &quoted) || quoted.Source != packet->Destination)
            return own;
        Verdict about = CheckSelectors(&quoted, Direction.Out, _classifier.Classify(&quoted, Direction.Out, view),
            packet->ConfinedTo, view);
        Rule* excluding = WithinConnection(packet, Direction.In, first, packet->ConfinedTo, view);
        return about.Passes && !(excluding != null && DiscardsBefore(excluding, about.Rule)) ? about : own;
    }

    /// <summary>For a packet that has arrived in the clear on an unprotected port. Only a bypass passes it.</summary>
    public Verdict CheckClear(Packet* packet, View view)
    {
        Rule* rule = _classifier.Classify(packet, Direction.In, view);
        if (rule != null && rule->NeedsWholeDatagram(packet))
            return new(rule, DropReason.Fragment);
        if (rule == null || rule->Action != PolicyAction.Bypass)
            return RefuseClear(rule);
        if (IsInsideSource(packet->SourceAddress))
            return new(rule, DropReason.Martian);
        if (Icmp.MayBeFragmentOfError(packet))
            return new(rule, DropReason.Fragment);

        // No router outside has seen a protected packet, so an error about one is forged.
        Packet quoted;
        Rule* about = Icmp.TryReadQuote(packet, &quoted) ? _classifier.Classify(&quoted, Direction.Out, view) : null;
        return about == null || IsSurelyBypassed(&quoted, about) ? new(rule) : RefuseClear(about);
    }

    /// <summary>Whether an address is the gateway's or lies behind it, and so cannot send from outside.</summary>
    private bool IsInsideSource(in Address source) =>
        nextHops.IsBehindGateway(source) || ports.OwnerOf(source) != null;

    private static Verdict Of(Rule* rule)
    {
        if (rule == null)
            return new(null, DropReason.NoPolicy);
        return new(rule, rule->Action == PolicyAction.Discard ? DropReason.Discard : DropReason.None);
    }

    private static Verdict RefuseClear(Rule* rule) => Of(rule).Passes ? new(rule, DropReason.Unprotected) : Of(rule);

    private static bool IsSurelyBypassed(Packet* quoted, Rule* rule) =>
        rule->Action == PolicyAction.Bypass && !rule->NeedsWholeDatagram(quoted);

    private static bool DiscardsBefore(Rule* rule, Rule* other) =>
        rule->Action == PolicyAction.Discard && rule->Policy->Precedes(other->Policy);

    /// <summary>
    /// The first rule that is the connection's or that discards. With no connection, the first of all.
    /// </summary>
    private Rule* WithinConnection(Packet* packet, Direction direction, Rule* first, ulong connection, View view) =>
        connection == 0 || first == null || (first->Connection != null && first->Connection->Serial == connection)
            ? first
            : _classifier.Classify(packet, direction, view, connection);

    /// <summary>
    /// Whether a connection may carry a packet (RFC 4301 5.2). Connections of equal priority may share selectors,
    /// while a lower priority number excludes, and so does a discard that comes first.
    /// </summary>
    private Verdict CheckSelectors(Packet* packet, Direction direction, Rule* first, ulong connection, View view)
    {
        Rule* own = WithinConnection(packet, direction, first, connection, view);
        if (own != null && (own->NeedsWholeDatagram(packet) || first->NeedsWholeDatagram(packet)))
            return new(first, DropReason.Fragment);
        if (own == null || own->Policy->Priority != first->Policy->Priority)
            return new(first, DropReason.SelectorMismatch);
        return new(own, own->Action == PolicyAction.Protect ? DropReason.None : DropReason.SelectorMismatch);
    }

    /// <summary>
    /// The rule of another connection that may have delivered a packet, since it has the priority of the given rule;
    /// or null.
    /// </summary>
    private Rule* OtherCarrier(Packet* packet, Rule* rule, View view)
    {
        ulong known = rule->Connection == null ? 0 : rule->Connection->Serial;
        Rule* other = _classifier.ClassifyWithout(packet, Direction.In, view, known);
        return other != null && other->Policy->Priority == rule->Policy->Priority
            && (other->Connection != null || other->NeedsWholeDatagram(packet)) ? other : null;
    }

    /// <summary>
    /// Whether an error's sender may use the connection of the packet that it quotes: a host of that connection, the
    /// next router towards it, or any router whose address no other protected network claims.
    /// </summary>
    private bool MayReportOn(Packet* error, Packet* quoted, Connection* connection, View view)
    {
        Packet toSender = *quoted;
        toSender.Destination = error->Source;
        Rule* rule = _classifier.Classify(&toSender, Direction.In, view, connection->Serial);
        if (rule != null && rule->Connection == connection)
            return true;
        bool isRouted = nextHops.Find(quoted->DestinationAddress, Side.Protected, out Address router).IsFound;
        return (isRouted && router == error->SourceAddress)
            || !policies.ProtectedNetworks.Separates(error->SourceAddress, quoted->DestinationAddress);
    }
}
