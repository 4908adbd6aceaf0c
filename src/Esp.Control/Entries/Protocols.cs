namespace Esp.Control;

/// <summary>IP protocols by name.</summary>
internal static class Protocols
{
    private static readonly Dictionary<string, byte> Numbers = new(StringComparer.OrdinalIgnoreCase)
    {
        ["icmp"] = 1,
        ["igmp"] = 2,
        ["ipip"] = 4,
        ["tcp"] = 6,
        ["udp"] = 17,
        ["dccp"] = 33,
        ["ipv6"] = 41,
        ["gre"] = 47,
        ["esp"] = 50,
        ["ah"] = 51,
        ["icmpv6"] = 58,
        ["ipv6-icmp"] = 58,
        ["ospf"] = 89,
        ["pim"] = 103,
        ["vrrp"] = 112,
        ["l2tp"] = 115,
        ["sctp"] = 132,
        ["mobility"] = 135,
        ["udplite"] = 136,
    };

    private static readonly string OrName = $", \"any\", or one of {string.Join(", ", Numbers.Keys)}";

    public static bool HasPorts(byte? protocol) => protocol is 6 or 17 or 33 or 132 or 136;

    public static bool HasMessageTypes(byte? protocol) => protocol is 1 or 58 or 135;

    public static string? NameOf(byte protocol) => Numbers.FirstOrDefault(pair => pair.Value == protocol).Key;

    public static byte? NumberOf(string name) => Numbers.TryGetValue(name, out byte number) ? number : null;

    /// <summary>Null for any protocol.</summary>
    public static byte? Read(Field? field) => field is null || field.Is("any") ? null
        : Numbers.TryGetValue(field.Token(), out byte number) ? number
        : (byte?)field.Integer(0, 255, OrName);
}
