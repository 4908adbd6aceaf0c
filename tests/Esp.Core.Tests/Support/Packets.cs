namespace Esp.Core.Tests;

/// <summary>Builds packets from the RFCs' diagrams, with none of the gateway's code.</summary>
internal static class Packets
{
    public static byte[] Ip(string source, string destination, int protocol, byte[] payload)
    {
        byte[] addresses = [.. BytesOf(source), .. BytesOf(destination)];
        return Mended(addresses.Length == 8
            ? [0x45, 0, 0, 0, 0, 1, 0, 0, 64, (byte)protocol, 0, 0, .. addresses, .. payload]
            : [0x60, 0, 0, 0, 0, 0, (byte)protocol, 64, .. addresses, .. payload]);
    }

    public static byte[] Datagram(string source, string destination, int size = 84, int from = 1000, int to = 2000) =>
        Datagram(source, destination, Secrets(size - (source.Contains(':') ? 48 : 28)), from, to);

    public static byte[] Datagram(string source, string destination, byte[] data, int from, int to) =>
        Ip(source, destination, Udp, [.. Be16(from), .. Be16(to), .. Be16(8 + data.Length), 0, 0, .. data]).Summed();

    public static byte[] Syn(string source, string destination, byte[] options) => Ip(source, destination, Tcp,
        [3, 232, 0, 80, 0, 0, 0, 1, 0, 0, 0, 0, (byte)((5 + (options.Length / 4)) << 4), 2, 255, 255, 0, 0, 0, 0,
            .. options])
        .Summed();

    /// <summary><paramref name="rest"/> is the header's second word.</summary>
    public static byte[] Icmp(string source, string destination, int type, int code, long rest, byte[] body) =>
        Ip(source, destination, source.Contains(':') ? Icmp6 : Icmp4,
            [(byte)type, (byte)code, 0, 0, .. Be32(rest), .. body])
            .Summed();

    public static byte[] Ping(string source, string destination, int bytes = 16) =>
        Icmp(source, destination, source.Contains(':') ? 128 : 8, 0, 0x00070001, new byte[bytes]);

    public static byte[] TooBig(string source, byte[] cause, int mtu) => cause.Version() == 4
        ? Icmp(source, cause.Source(), 3, 4, mtu, cause[..Math.Min(cause.Length, 64)])
        : Icmp(source, cause.Source(), 2, 0, mtu, cause[..Math.Min(cause.Length, 96)]);

    public static byte[] Arp(int operation, string senderMac, string sender, string target) =>
    [
        0, 1, 8, 0, 6, 4, 0, (byte)operation, .. Convert.FromHexString(senderMac), .. BytesOf(sender), .. new byte[6],
        .. BytesOf(target),
    ];

    /// <summary>A neighbour solicitation (135) or advertisement (136), with its link-layer address option.</summary>
    public static byte[] Discovery(int type, string source, string destination, string target, string mac) =>
        Icmp(source, destination, type, 0, type == 135 ? 0 : 0x60000000,
            [.. BytesOf(target), (byte)(type - 134), 1, .. Convert.FromHexString(mac)]).WithTtl(255);

    public static byte[] Frame(string to, string from, int type, byte[] payload) =>
        [.. Convert.FromHexString(to + from), .. Be16(type), .. payload];

    /// <summary>As the port's usual neighbour sends an IP packet to the gateway.</summary>
    public static byte[] Frame(int port, byte[] ip) =>
        Frame(PortMac(port), port == Wan ? RouterMac : HostMac, ip is [>= 0x60, ..] ? 0x86DD : 0x0800, ip);

    public static byte[] WithTtl(this byte[] ip, int ttl) => ip.With(ip.Version() == 4 ? 8 : 7, (byte)ttl).Mended();

    /// <summary>As a router passes it on.</summary>
    public static byte[] Forwarded(this byte[] ip) => ip.WithTtl(ip.Ttl() - 1);

    public static byte[] WithDf(this byte[] ip) => ip.Version() == 4 ? ip.With(6, 0x40).Mended() : ip;

    public static byte[] WithTrafficClass(this byte[] ip, int value) => ip.Version() == 4
        ? ip.With(1, (byte)value).Mended()
        : ip.With(0, (byte)(0x60 | (value >> 4)), (byte)((value << 4) | (ip[1] & 0xF)));

    public static byte[] WithFlowLabel(this byte[] ip, int label) =>
        ip.With(1, (byte)((ip[1] & 0xF0) | (label >> 16)), (byte)(label >> 8), (byte)label);

    public static byte[] WithOptions(this byte[] ip, params byte[] options) =>
        Mended([(byte)(0x45 + (options.Length / 4)), .. ip[1..20], .. options, .. ip[20..]]);

    /// <summary>Puts an empty IPv6 extension header of each type before the payload.</summary>
    public static byte[] WithExtensions(this byte[] ip, params byte[] types)
    {
        byte[] next = [.. types[1..], ip[6]];
        IEnumerable<byte> headers = next.SelectMany(type => (byte[])[type, 0, 0, 0, 0, 0, 0, 0]);
        return Mended([.. ip[..40].With(6, types[0]), .. headers, .. ip[40..]]);
    }

    /// <summary>The fragment that holds a part of a plain packet's payload.</summary>
    public static byte[] Fragment(this byte[] ip, int offset, int length, int id = 7)
    {
        byte[] payload = ip.Payload(), data = payload[offset..Math.Min(offset + length, payload.Length)];
        int more = offset + length < payload.Length ? 1 : 0;
        return Mended(ip.Version() == 4
            ? [.. ip[..4], .. Be16(id), .. Be16((offset / 8) | (more << 13)), .. ip[8..20], .. data]
            : [.. ip[..40].With(6, 44), ip[6], 0, .. Be16(offset | more), .. Be32(id), .. data]);
    }

    public static byte[][] Fragments(this byte[] ip, int length, int id = 1) =>
        [.. ip.Payload().Chunk(length).Select((_, i) => ip.Fragment(i * length, length, id))];

    public static byte[] With(this byte[] bytes, int at, params byte[] values) =>
        [.. bytes[..at], .. values, .. bytes[(at + values.Length)..]];

    public static byte[] Flipped(this byte[] bytes, Index at) =>
        bytes.With(at.GetOffset(bytes.Length), (byte)(bytes[at] ^ 1));

    /// <summary>Sets the header's length, and IPv4's checksum.</summary>
    public static byte[] Mended(this byte[] ip)
    {
        if (ip.Version() == 6)
            return ip.With(4, Be16(ip.Length - 40));
        ip = ip.With(2, Be16(ip.Length)).With(10, 0, 0);
        return ip.With(10, Be16(~Reading.Sum(ip[..ip.HeaderLength()])));
    }

    /// <summary>Sets the checksum of TCP, UDP, ICMP or IGMP.</summary>
    public static byte[] Summed(this byte[] ip)
    {
        int at = ip.HeaderLength() + ip.Protocol() switch { Tcp => 16, Udp => 6, _ => 2 };
        int checksum = ~ip.With(at, 0, 0).PayloadSum() & 0xFFFF;
        return ip.With(at, Be16(checksum == 0 && ip.Protocol() == Udp ? 0xFFFF : checksum));
    }
}
