namespace Esp.Model;

/// <summary>Why a packet was not forwarded. <see cref="DropInfo.All"/> names and describes each.</summary>
internal enum DropReason : byte
{
    NoSa, Replay, Integrity, Malformed, Fragment, NoPolicy, SelectorMismatch, SequenceOverflow, Expired, TooBig,
    Discard, Unprotected, Encapsulation, Ecn, NoRoute, NoNeighbor, Ttl, Martian, NotForUs, NotIp, NoIv, Unreserved,
    RateLimit, QueueFull, NoBuffer, Device, Standby,

    /// <summary>Not a reason: the packet goes on. Also the number of reasons.</summary>
    None,
}

internal sealed record DropInfo(DropReason Reason, string Name, string Description)
{
    /// <summary>In the order of <see cref="DropReason"/>.</summary>
    public static readonly DropInfo[] All =
    [
        new(DropReason.NoSa, "no-sa", "No inbound SA has this SPI, or the policy's connection has no outbound SA."),
        new(DropReason.Replay, "replay", "The sequence number was seen before, or lies left of the window."),
        new(DropReason.Integrity, "integrity", "The ICV is wrong."),
        new(DropReason.Malformed, "malformed", "A header, length, checksum or the ESP padding is wrong."),
        new(DropReason.Fragment, "fragment", "Its datagram overlapped, timed out or was too large to reassemble."),
        new(DropReason.NoPolicy, "no-policy", "No policy matches."),
        new(DropReason.SelectorMismatch, "selector-mismatch",
            "Decrypted, it matches no policy of its connection; or it is an ICMP error that no connection may carry."),
        new(DropReason.SequenceOverflow, "sequence-overflow", "The outbound SA has used its last sequence number."),
        new(DropReason.Expired, "expired", "The SA is past its hard lifetime."),
        new(DropReason.TooBig, "too-big", "It exceeds the MTU and may not be fragmented."),
        new(DropReason.Discard, "discard", "A policy says to discard it."),
        new(DropReason.Unprotected, "unprotected", "It arrived in the clear, and its policy demands protection."),
        new(DropReason.Encapsulation, "encapsulation", "It came in UDP and its SA is for raw ESP, or the reverse."),
        new(DropReason.Ecn, "ecn", "The outer header reports congestion, and the inner one cannot carry that."),
        new(DropReason.NoRoute, "no-route", "No route on the side where it must leave."),
        new(DropReason.NoNeighbor, "no-neighbor", "The next hop does not answer ARP or neighbour discovery."),
        new(DropReason.Ttl, "ttl", "Its TTL or hop limit ran out."),
        new(DropReason.Martian, "martian",
            "An address is one that no router may forward, or a source behind the gateway has come from outside."),
        new(DropReason.NotForUs, "not-for-us", "For another MAC address or VLAN, or a service that the gateway lacks."),
        new(DropReason.NotIp, "not-ip", "The frame is neither IP nor ARP."),
        new(DropReason.NoIv, "no-iv", "No fresh IVs could be recorded in the state directory."),
        new(DropReason.Unreserved, "unreserved", "No more sequence numbers could be reserved in the state directory."),
        new(DropReason.RateLimit, "rate-limit", "More than a constant-rate SA sends, or than the gateway takes in."),
        new(DropReason.QueueFull, "queue-full", "A transmit queue, or the queue for rare packets, is full."),
        new(DropReason.NoBuffer, "no-buffer", "No packet buffer is free."),
        new(DropReason.Device, "device", "A crypto device failed to encrypt it."),
        new(DropReason.Standby, "standby", "This node does not hold the SA's service group."),
    ];
}
