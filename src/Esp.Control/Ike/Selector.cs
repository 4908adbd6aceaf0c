using System.Buffers.Binary;
using System.Net;

namespace Esp.Control;

/// <summary>An IKEv2 traffic selector (RFC 7296 3.13.1). Protocol 0 is any.</summary>
internal sealed record Selector(Address First, Address Last, byte Protocol, PortRange Ports)
{
    public static readonly PortRange AnyPort = new(0, ushort.MaxValue);

    /// <summary>The length of the narrowest prefix that holds all its addresses.</summary>
    public int Length => First.Bits - 128 + (int)UInt128.LeadingZeroCount(NumberOf(First) ^ NumberOf(Last));

    public static Selector? Read(Field? field)
    {
        if (field?.Object("first", "last", "protocol", "firstPort", "lastPort") is not { } selector)
            return null;
        Address? first = selector.Required("first")?.Address(), last = selector.Required("last")?.Address();
        byte protocol = (byte)(selector["protocol"]?.Integer(0, byte.MaxValue) ?? 0);
        var ports = new PortRange((ushort)(selector["firstPort"]?.Integer(0, ushort.MaxValue) ?? AnyPort.First),
            (ushort)(selector["lastPort"]?.Integer(0, ushort.MaxValue) ?? AnyPort.Last));
        return first is null || last is null ? null : new(first.Value, last.Value, protocol, ports);
    }

    /// <summary>Why no policy matches just what lies between the two; null if one does.</summary>
    public static string? FaultOfPair(Selector local, Selector remote)
    {
        Selector[] both = [local, remote];
        byte protocol = Math.Max(local.Protocol, remote.Protocol);
        if (both.Any(each => each.First.Version != local.First.Version || each.Last.Version != local.First.Version))
            return "they mix IP versions";
        if (both.Any(each => NumberOf(each.First) > NumberOf(each.Last)))
            return "a range of addresses falls";
        if (both.Any(each => each.Protocol != 0 && each.Protocol != protocol))
            return "they name two protocols";
        if (both.Any(each => each.Ports.First > each.Ports.Last))
            return "opaque ports are not supported";
        if (Protocols.HasPorts(protocol) || both.All(each => each.Ports == AnyPort))
            return null;
        if (!Protocols.HasMessageTypes(protocol))
            return "ports need the protocol tcp, udp, sctp, dccp or udplite";
        (ushort first, ushort last) = SharedPorts(local, remote);
        return first <= last && (first >> 8 == last >> 8 || ((byte)first, (byte)last) == (0, byte.MaxValue))
            ? null
            : "the two ends must share a range of message types, or of one type's codes";
    }

    /// <summary>A discard of what lies between a pair without a fault. See <see cref="IkeNames.Bare"/>.</summary>
    public static Policy Between(Selector local, Selector remote)
    {
        byte protocol = Math.Max(local.Protocol, remote.Protocol);
        PortRange shared = SharedPorts(local, remote);
        bool hasPorts = Protocols.HasPorts(protocol);
        return IkeNames.Bare(new Policy("", PolicyAction.Discard, null, [.. local.Prefixes()], [.. remote.Prefixes()])
        {
            Protocol = protocol == 0 ? null : protocol,
            LocalPorts = hasPorts && local.Ports != AnyPort ? [local.Ports] : [],
            RemotePorts = hasPorts && remote.Ports != AnyPort ? [remote.Ports] : [],
            MessageTypes = hasPorts || shared == AnyPort ? null : shared,
        });
    }

    public override string ToString() =>
        $"{First}-{Last}" + (Protocol == 0 && Ports == AnyPort ? "" : $"[{Protocol}/{Ports.First}-{Ports.Last}]");

    private static PortRange SharedPorts(Selector a, Selector b) =>
        new(Math.Max(a.Ports.First, b.Ports.First), Math.Min(a.Ports.Last, b.Ports.Last));

    private static UInt128 NumberOf(Address address)
    {
        Span<byte> bytes = stackalloc byte[16];
        bytes.Clear();
        address.ToIPAddress().TryWriteBytes(bytes[(16 - (address.Bits / 8))..], out _);
        return BinaryPrimitives.ReadUInt128BigEndian(bytes);
    }

    /// <summary>The fewest that hold just its addresses.</summary>
    private IEnumerable<Prefix> Prefixes()
    {
        byte[] bytes = new byte[16];
        for (UInt128 next = NumberOf(First), last = NumberOf(Last); ; next++)
        {
            UInt128 hosts = 0;
            while (hosts != UInt128.MaxValue && (next & (hosts + 1)) == 0 && (next | (hosts << 1) | 1) <= last)
                hosts = (hosts << 1) | 1;
            BinaryPrimitives.WriteUInt128BigEndian(bytes, next);
            yield return new(Address.From(new IPAddress(bytes.AsSpan(16 - (First.Bits / 8)))),
                First.Bits - (int)UInt128.PopCount(hosts));
            if ((next |= hosts) == last)
                yield break;
        }
    }
}
