using System.Net;

namespace Esp.Core.Tests;

/// <summary>
/// The policy database of RFC 4301 as an ordered list, with none of the gateway's code. Each answer is the policy that
/// lets a datagram cross, or null.
/// </summary>
internal sealed class PolicyModel(IEnumerable<TestPolicy> policies)
{
    private readonly TestPolicy[] _ordered =
        [.. policies.OrderBy(policy => policy.Priority).ThenBy(policy => policy.Id, StringComparer.Ordinal)];

    /// <summary>
    /// The connections whose data a datagram from the protected side may hold: those that could have delivered what it
    /// quotes, or else the one that protects it.
    /// </summary>
    public string[] OwnersOf(MarkedDatagram datagram)
    {
        string[] carriers = datagram.Quote is null ? [] : [.. _ordered.Select(ConnectionOf).OfType<string>().Distinct()
            .Where(connection => Carrying(datagram.Quote, false, connection, isLaterFragment: false) is not null)];
        return carriers.Length == 0 && ConnectionOf(First(datagram, isOutbound: true)) is { } own ? [own] : carriers;
    }

    /// <summary>Whether an error that passes keeps no more than the headers of what it quotes.</summary>
    public bool CutsQuote(MarkedDatagram datagram) =>
        datagram.Quote is not null && About(datagram, null) is { Action: PolicyAction.Protect } about
        && NextCarrier(datagram, about) is not null;

    /// <summary>
    /// RFC 4301 5.1 and 6.2. The gateway's answer to a connection sees no other connection, and no bypass.
    /// </summary>
    public TestPolicy? Outbound(MarkedDatagram datagram, string? answering = null)
    {
        TestPolicy? own = First(datagram, isOutbound: true, answering);
        if (datagram.Quote is not { } quote)
            return Unless(own, PolicyAction.Discard);
        TestPolicy? about = About(datagram, answering);
        if (about is not null && datagram.QuotesLaterFragment && NeedsFirstFragment(about, quote))
            return null;
        if (about is null or { Action: PolicyAction.Bypass })
            return Unless(own, PolicyAction.Discard);
        if (about.Action == PolicyAction.Discard || quote.Source != datagram.Destination || DiscardsBefore(own, about))
            return null;
        return answering is not null || ConnectionOf(own) == about.Connection || MayReport(datagram.Source, quote,
            about.Connection, datagram.QuotesLaterFragment) ? about : null;
    }

    /// <summary>RFC 4301 5.2 and 6.2.</summary>
    public TestPolicy? Decrypted(MarkedDatagram datagram, string connection)
    {
        if (Carrying(datagram, isOutbound: false, connection, isLaterFragment: false) is { } own)
            return own;
        if (datagram.Quote is not { } quote || quote.Source != datagram.Destination)
            return null;
        TestPolicy? about = Carrying(quote, isOutbound: true, connection, datagram.QuotesLaterFragment);
        return about is null || DiscardsBefore(First(datagram, isOutbound: false, connection), about) ? null : about;
    }

    /// <summary>Both the datagram and what it quotes must be allowed in the clear.</summary>
    public TestPolicy? Clear(MarkedDatagram datagram)
    {
        TestPolicy? own = First(datagram, isOutbound: false);
        TestPolicy? about = datagram.Quote is null
            ? null
            : First(datagram.Quote, isOutbound: true, isLaterFragment: datagram.QuotesLaterFragment);
        bool isQuoteClear = about is null || (about.Action == PolicyAction.Bypass
            && !(datagram.QuotesLaterFragment && NeedsFirstFragment(about, datagram.Quote!)));
        return own?.Action == PolicyAction.Bypass && isQuoteClear ? own : null;
    }

    private static string? ConnectionOf(TestPolicy? policy) =>
        policy?.Action == PolicyAction.Protect ? policy.Connection : null;

    private static TestPolicy? Unless(TestPolicy? policy, PolicyAction action) =>
        policy?.Action == action ? null : policy;

    private static bool Holds(string prefix, string address) =>
        IPNetwork.Parse(prefix).Contains(IPAddress.Parse(address));

    /// <summary>RFC 4301 7: a later fragment shows no ports, and in IPv6 not even its protocol for certain.</summary>
    private static bool NeedsFirstFragment(TestPolicy policy, MarkedDatagram datagram) => policy.Protocol is not null
        && (datagram.Version == 6 || policy.MessageTypes is not null
            || policy.LocalPorts.Length + policy.RemotePorts.Length > 0);

    private static bool Matches(TestPolicy policy, MarkedDatagram datagram, bool isOutbound, bool isLaterFragment)
    {
        static bool Allows(PortRange[] ranges, int port) =>
            ranges.Length == 0 || ranges.Any(range => range.First <= port && port <= range.Last);
        (string local, int localPort, string remote, int remotePort) = isOutbound
            ? (datagram.Source, datagram.From, datagram.Destination, datagram.To)
            : (datagram.Destination, datagram.To, datagram.Source, datagram.From);
        if (!policy.Local.Any(prefix => Holds(prefix, local)) || !policy.Remote.Any(prefix => Holds(prefix, remote)))
            return false;
        if (policy.Protocol is null || (isLaterFragment && datagram.Version == 6))
            return true;
        return policy.Protocol == datagram.Protocol && (isLaterFragment
            || (Allows(policy.MessageTypes is { } types ? [types] : policy.LocalPorts, localPort)
                && Allows(policy.RemotePorts, remotePort)));
    }

    /// <summary>For a later fragment, the first that might match.</summary>
    private TestPolicy? First(MarkedDatagram datagram, bool isOutbound, string? connection = null,
        bool isLaterFragment = false) => _ordered.FirstOrDefault(policy =>
            (connection is null || policy.Action == PolicyAction.Discard || ConnectionOf(policy) == connection)
            && Matches(policy, datagram, isOutbound, isLaterFragment));

    /// <summary>The policy of what an error quotes. A bypass gives way to a connection of its priority.</summary>
    private TestPolicy? About(MarkedDatagram error, string? answering)
    {
        TestPolicy? first = First(error.Quote!, isOutbound: false, answering, error.QuotesLaterFragment);
        bool isBypassed = first?.Action == PolicyAction.Bypass
            && !(error.QuotesLaterFragment && NeedsFirstFragment(first, error.Quote!));
        return isBypassed ? NextCarrier(error, first!) ?? first : first;
    }

    /// <summary>A policy of the same priority by which another connection might have delivered the quote.</summary>
    private TestPolicy? NextCarrier(MarkedDatagram error, TestPolicy known)
    {
        TestPolicy? next = _ordered.FirstOrDefault(policy => policy.Action != PolicyAction.Bypass
            && (policy.Action == PolicyAction.Discard || policy.Connection != ConnectionOf(known))
            && Matches(policy, error.Quote!, isOutbound: false, error.QuotesLaterFragment));
        bool mayCarry = next?.Action == PolicyAction.Protect
            || (next is not null && error.QuotesLaterFragment && NeedsFirstFragment(next, error.Quote!));
        return mayCarry && next!.Priority == known.Priority ? next : null;
    }

    private bool DiscardsBefore(TestPolicy? policy, TestPolicy other) =>
        policy?.Action == PolicyAction.Discard && Array.IndexOf(_ordered, policy) < Array.IndexOf(_ordered, other);

    /// <summary>A connection may carry what it protects, unless a discard or a better priority comes first.</summary>
    private TestPolicy? Carrying(MarkedDatagram datagram, bool isOutbound, string connection, bool isLaterFragment)
    {
        TestPolicy? first = First(datagram, isOutbound, null, isLaterFragment);
        TestPolicy? own = Unless(First(datagram, isOutbound, connection, isLaterFragment), PolicyAction.Discard);
        if (own is null || own.Priority != first!.Priority)
            return null;
        bool isGuess = isLaterFragment && (NeedsFirstFragment(own, datagram) || NeedsFirstFragment(first, datagram));
        return isGuess ? null : own;
    }

    /// <summary>A sender in another protected network is another tenant's host, unless it is the next router.</summary>
    private bool MayReport(string sender, MarkedDatagram quote, string connection, bool isLaterFragment)
    {
        (int port, string router) = Site.RouteTo(quote.Destination);
        return ConnectionOf(First(quote with { Destination = sender }, false, connection, isLaterFragment)) is not null
            || (Site.IsProtected(port) && router == sender)
            || !_ordered.Where(policy => policy.Action == PolicyAction.Protect).SelectMany(policy => policy.Local)
                .Any(prefix => Holds(prefix, sender) && !Holds(prefix, quote.Destination));
    }
}
