using System.Globalization;
using System.Net;

namespace Esp.Core.Tests;

/// <summary>
/// The network that the tests share, in both families:
/// host — [lan] gateway [wan] — router — peer — remote.
/// </summary>
internal static class Net
{
    public const int Lan = 0, Wan = 1, OtherLan = 2;
    public const int Icmp4 = 1, Tcp = 6, Udp = 17, EspProtocol = 50, Icmp6 = 58;
    public const string HostMac = "02000000000a", RouterMac = "02000000000b";
    public const long Millisecond = Clock.Millisecond, Second = Clock.Second;

    /// <summary>What every protected payload is made of.</summary>
    public static ReadOnlySpan<byte> Secret => "SECRET!!"u8;

    public static string Host(int version = 4) => version == 4 ? "198.18.0.2" : "2001:db8::2";

    public static string LanAddress(int version = 4) => version == 4 ? "198.18.0.1" : "2001:db8::1";

    public static string WanAddress(int version = 4) => version == 4 ? "198.18.1.1" : "2001:db8:1::1";

    public static string Router(int version = 4) => version == 4 ? "198.18.1.2" : "2001:db8:1::2";

    public static string Peer(int version = 4) => version == 4 ? "198.18.128.1" : "2001:db8:80::1";

    public static string Remote(int version = 4) => version == 4 ? "198.19.0.2" : "2001:db8:19::2";

    /// <summary>A host beyond the router that the usual policy does not name.</summary>
    public static string Stranger(int version = 4) => version == 4 ? "198.19.200.2" : "2001:db8:200::2";

    public static string Group(int version = 4) => version == 4 ? "233.252.0.1" : "ff3e::db8:0:1";

    public static string GroupMac(int version = 4) => version == 4 ? "01005e7c0001" : "333300000001";

    public static string PortMac(int port) => $"02000000010{port}";

    public static int IcmpOf(int version) => version == 4 ? Icmp4 : Icmp6;

    /// <summary>A UDP packet of the given size from the host to the remote one.</summary>
    public static byte[] Request(int version = 4, int size = 84) =>
        Packets.Datagram(Host(version), Remote(version), size);

    /// <summary>A UDP packet of the given size from the remote host to ours.</summary>
    public static byte[] Response(int version = 4, int size = 84) =>
        Packets.Datagram(Remote(version), Host(version), size, 2000, 1000);

    public static byte[] Secrets(int length)
    {
        byte[] bytes = new byte[length];
        for (int i = 0; i < length; i++)
            bytes[i] = Secret[i % Secret.Length];
        return bytes;
    }

    public static byte[] BytesOf(string address) => IPAddress.Parse(address).GetAddressBytes();

    public static Address AddressOf(string text) => Address.From(IPAddress.Parse(text));

    /// <summary>A bare address stands for itself.</summary>
    public static Prefix PrefixOf(string text) => text.Split('/') is [string address, string length]
        ? new(AddressOf(address), int.Parse(length, CultureInfo.InvariantCulture))
        : new(AddressOf(text), AddressOf(text).Bits);

    public static Mac MacOf(string hex) => new(BitConverter.ToUInt64([.. Convert.FromHexString(hex), 0, 0]));

    public static byte[] Be16(int value) => [(byte)(value >> 8), (byte)value];

    public static byte[] Be32(long value) => [.. Be16((int)(value >> 16)), .. Be16((int)value)];
}
