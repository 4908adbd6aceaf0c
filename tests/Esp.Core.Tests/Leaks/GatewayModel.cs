namespace Esp.Core.Tests;

/// <summary>Where marked bytes appear: in the clear on a port, or under the key of a connection.</summary>
internal readonly record struct Place(int? Port, string? Connection)
{
    public static Place ClearOn(int port) => new(port, null);

    public static Place Inside(string connection) => new(null, connection);

    public override string ToString() => Connection is null ? $"clear on port {Port}" : $"inside {Connection}";
}

/// <summary>What must become of a datagram.</summary>
/// <param name="Places">Where it appears, or the gateway's answer that holds its bytes.</param>
/// <param name="Drops">The packets that are counted as dropped, if it came whole and was not split.</param>
/// <param name="IsAnswer">The datagram itself goes no further.</param>
internal sealed record Outcome(Place[] Places, int Drops = 0, bool IsAnswer = false)
{
    public static Outcome Dropped { get; } = new([], 1);

    /// <summary>It is dropped only after it has been cut to fit a link, in a number of pieces.</summary>
    public bool MayDropPieces { get; init; }
}

/// <summary>
/// A router with a <see cref="PolicyModel"/>, written from the RFCs and the manual, a datagram at a time.
/// </summary>
internal sealed class GatewayModel(Scenario scenario)
{
    private readonly int[] _mtus = scenario.Site.Mtus;

    public PolicyModel Policies { get; } = new(scenario.Policies);

    public Outcome Predict(Stimulus stimulus)
    {
        if (stimulus.Sa is not null)
            return FromConnection(stimulus, stimulus.Sa);
        Outcome ToSender(MarkedDatagram _) => new([Place.ClearOn(stimulus.Port)]);
        return Site.IsProtected(stimulus.Port)
            ? FromInside(stimulus.Datagram, ToSender)
            : FromOutside(stimulus.Datagram, ToSender);
    }

    private static Outcome Receive(MarkedDatagram datagram, Func<MarkedDatagram, Outcome> answer)
    {
        int reply = datagram.Version == 4 ? 0 : 129 << 8;
        MarkedDatagram echo = new(datagram.Destination, datagram.Source, datagram.Protocol, reply, reply);
        return datagram.IsPing ? answer(echo) with { IsAnswer = true } : Outcome.Dropped;
    }

    /// <summary>RFC 1812 4.3.2.7 and RFC 4443 2.4. Null if the datagram may go on.</summary>
    private static Outcome? Stop(MarkedDatagram datagram, int mtu, string reporter,
        Func<MarkedDatagram, Outcome> answer)
    {
        bool isTooBig = datagram.FragmentBytes == 0 && datagram.Whole().Length > mtu
            && (datagram.HasDf || datagram.Version == 6);
        if (datagram.Ttl > 1 && !isTooBig)
            return null;
        bool isSpent = datagram.Ttl == 1;
        if (datagram.Quote is not null || (Site.IsGroup(datagram.Destination) && (isSpent || datagram.Version == 4)))
            return Outcome.Dropped;
        int type = (datagram.Version, isSpent) switch
        {
            (4, true) => 0x0B00,
            (4, false) => 0x0304,
            (_, true) => 0x0300,
            _ => 0x0200,
        };
        Outcome error =
            answer(new(reporter, datagram.Source, IcmpOf(datagram.Version), type, type) { Quote = datagram });
        return error with { Drops = error.Drops + 1, IsAnswer = true };
    }

    private Outcome FromInside(MarkedDatagram datagram, Func<MarkedDatagram, Outcome> answer)
    {
        if (Site.PortThatOwns(datagram.Destination) is not null)
            return Receive(datagram, answer);
        return Policies.Outbound(datagram) switch
        {
            null => Outcome.Dropped,
            { Action: PolicyAction.Bypass } => Forward(datagram, [Site.RouteTo(datagram.Destination).Port], answer),

            // What is left of the error is small, and holds no mark.
            { } policy when Policies.CutsQuote(datagram) =>
                Protect(datagram with { Size = 100 }, policy.Connection, answer) with { Places = [] },
            { } policy => Protect(datagram, policy.Connection, answer),
        };
    }

    private Outcome FromOutside(MarkedDatagram datagram, Func<MarkedDatagram, Outcome> answer)
    {
        int? owner = Site.PortThatOwns(datagram.Destination);
        if (owner is { } port && !Site.IsProtected(port))
            return Receive(datagram, answer);
        if (Policies.Clear(datagram) is null || Site.IsProtected(Site.RouteTo(datagram.Source).Port)
            || Site.PortThatOwns(datagram.Source) is not null)
            return Outcome.Dropped;
        return owner is null ? Deliver(datagram, answer) : Receive(datagram, answer);
    }

    private Outcome FromConnection(Stimulus stimulus, TestSa sa)
    {
        bool isInstalled = scenario.Connections.Any(connection => connection.Inbound?.Id == sa.Id);
        if (!isInstalled || !TestConnection.IsAlive(sa) || stimulus.IsForged
            || Policies.Decrypted(stimulus.Datagram, sa.Connection) is null)
            return Outcome.Dropped;
        Outcome Answer(MarkedDatagram answer) => Policies.Outbound(answer, sa.Connection) is null
            ? Outcome.Dropped
            : Protect(answer, sa.Connection, null);
        return Site.PortThatOwns(stimulus.Datagram.Destination) is null
            ? Deliver(stimulus.Datagram, Answer)
            : Receive(stimulus.Datagram, Answer);
    }

    private Outcome Deliver(MarkedDatagram datagram, Func<MarkedDatagram, Outcome> answer)
    {
        if (Site.IsGroup(datagram.Destination))
            return Forward(datagram, Site.ProtectedPorts, answer);
        int port = Site.RouteTo(datagram.Destination).Port;
        return Site.IsProtected(port) ? Forward(datagram, [port], answer) : Outcome.Dropped;
    }

    private Outcome Forward(MarkedDatagram datagram, int[] ports, Func<MarkedDatagram, Outcome> answer)
    {
        int narrowest = ports.MinBy(port => _mtus[port]);
        return Stop(datagram, _mtus[narrowest], Site.AddressIn(datagram.Version, narrowest, 1), answer)
            ?? (Site.IsSilent(datagram.Destination)
                ? Outcome.Dropped with { MayDropPieces = true }
                : new([.. ports.Select(Place.ClearOn)]));
    }

    /// <summary>With no way to answer, the datagram is the gateway's own, which no limit stops.</summary>
    private Outcome Protect(MarkedDatagram datagram, string connection, Func<MarkedDatagram, Outcome>? answer)
    {
        TestSa? sa = scenario.Connections.Single(each => each.Name == connection).Outbound
            .LastOrDefault(TestConnection.IsAlive);
        if (sa is null || (sa.Settings.Mode == SaMode.Transport && sa.Settings.Source.Version != datagram.Version))
            return Outcome.Dropped;

        // RFC 2473 7.1: an IPv6 sender is never asked for less than 1,280 bytes.
        int limit = Math.Max(LargestInner(sa, datagram), datagram.Version == 6 ? 1280 : 0);
        return (answer is null ? null : Stop(datagram, limit, datagram.Destination, answer))
            ?? new([Place.Inside(connection)]);
    }

    /// <summary>RFC 4303 2.</summary>
    private int LargestInner(TestSa sa, MarkedDatagram datagram)
    {
        bool isTransport = sa.Settings.Mode == SaMode.Transport;
        int port = Site.RouteTo(isTransport ? datagram.Destination : $"{sa.Settings.Destination}").Port;
        int ip = sa.Settings.Source.Version == 4 ? 20 : 40, udp = sa.Settings.UdpSourcePort == 0 ? 0 : 8;
        (int iv, int block) = sa.Keys.Cipher == Cipher.AesCbc ? (16, 16) : (8, 4);
        int room = _mtus[Site.IsProtected(port) ? Wan : port] - ip - udp - 8 - iv - 16;
        return (room / block * block) - 2 + (isTransport ? ip : 0);
    }
}
