using System.Buffers.Text;
using System.Globalization;
using System.Numerics;
using System.Text;
using Esp.Sap;

namespace Esp.Control;

/// <summary>A group's SAs, or its key pair, as a session description. docs/sap.md has the format.</summary>
internal static class GroupSdp
{
    private const int MaxKeys = 4;
    private const string Format = "a=esp-group:", Sa = "a=esp-sa:", Send = "a=esp-send:", Sender = "a=esp-sender:";
    private const string KeyPair = "a=esp-key-pair:";

    /// <summary>The address as a number, so that even a deletion, which has only this line, names its group.</summary>
    public static string SessionId(Address group) =>
        $"{new BigInteger(group.ToIPAddress().GetAddressBytes(), isUnsigned: true, isBigEndian: true)}";

    public static SdpOrigin Origin(Group group, Address host, string user = "-") =>
        new(user, SessionId(group.Settings.Address), group.Version, $"IN IP{host.Version} {host}");

    public static Payload OfKeys(Group group, Address host) => Describe(group, Origin(group, host),
    [
        .. group.Keying!.Keys.Select(key => $"{Sa}{Output.Spi(key.Spi)} {key.Algorithm} {key.Key}"),
        Send + Output.Spi(group.Keying.Sending),
        .. group.Keying.Senders.Select(sender => $"{Sender}{sender.Id} {sender.Address}"),
    ]);

    public static Payload OfKeyPair(Group group, Address host, GroupMember member) =>
        Describe(group, Origin(group, host, member.Name),
            [KeyPair + Convert.ToBase64String(Encoding.ASCII.GetBytes(group.KeyPair!.Text))]);

    /// <summary>Whether it is a group's announcement, and about this one.</summary>
    public static bool IsAbout(Sdp sdp, Address group) => sdp.Values(Format).Any()
        && sdp.Values("c=").ToList() is [var line] && Addresses.Parse(line.Split(' ')[^1].Split('/')[0]) == group;

    /// <summary>Null if it hands over no key pair.</summary>
    public static KeyText? ReadKeyPair(Sdp sdp)
    {
        if (sdp.Values(Format).First() != "1")
            throw new InvalidDataException("its format is that of a later esp");
        if (sdp.Values(KeyPair).FirstOrDefault() is not { } text)
            return null;
        var pair = new KeyText(Base64.IsValid(text) ? Encoding.ASCII.GetString(Convert.FromBase64String(text)) : "");
        return pair.Key.HasPrivatePart ? pair : throw Wrong(KeyPair);
    }

    public static Keying ReadKeys(Sdp sdp, Address group, DateTimeOffset expires)
    {
        GroupKey[] keys = [.. sdp.Values(Sa).Select(line =>
            line.Split(' ') is [var spi, var algorithm, var key] && GroupKey.Ciphers.Any(each => each.Name == algorithm)
                ? new GroupKey(ReadSpi(spi) ?? throw Wrong(Sa), algorithm, key)
                : throw Wrong(Sa))];
        GroupSender[] senders = [.. sdp.Values(Sender).Select(line => line.Split(' ') is [var id, var address]
            && ushort.TryParse(id, NumberStyles.None, null, out ushort number)
            && Addresses.Parse(address) is { } host && host.Version == group.Version
                ? new GroupSender(number, host)
                : throw Wrong(Sender))];
        if (keys.Length is 0 or > MaxKeys || keys.DistinctBy(key => key.Spi).Count() < keys.Length)
            throw Wrong(Sa);
        if (senders.DistinctBy(sender => sender.Id).Count() < senders.Length)
            throw new InvalidDataException("it gives one sender ID to two gateways");
        return sdp.Values(Send).ToList() is [var line] && ReadSpi(line) is { } sending
            && keys.Any(key => key.Spi == sending)
            ? new Keying(expires, keys, sending, senders)
            : throw Wrong(Send);
    }

    /// <summary>A line as it may be shown. Besides a group's, SDP's own ways to carry keys are hidden.</summary>
    public static string WithoutKeys(string line) => line.Split(' ') switch
    {
        [var spi, var algorithm, _] when spi.StartsWith(Sa, StringComparison.Ordinal) => $"{spi} {algorithm} (hidden)",
        _ when Array.Find([Sa, KeyPair, "k=", "a=crypto:", "a=key-mgmt:"],
            start => line.StartsWith(start, StringComparison.OrdinalIgnoreCase)) is { } start => $"{start}(hidden)",
        _ => line,
    };

    private static Payload Describe(Group group, SdpOrigin origin, string[] attributes)
    {
        Address address = group.Settings.Address;
        string[] lines =
        [
            "v=0", $"o={origin}", $"s={group.Id}",
            address.Version == 4 ? $"c=IN IP4 {address}/255" : $"c=IN IP6 {address}",
            "t=0 0", Format + "1", .. attributes, "",
        ];
        return Payload.OfSdp(string.Join("\r\n", lines));
    }

    private static uint? ReadSpi(string text) =>
        text is ['0', 'x', .. var digits] && uint.TryParse(digits, NumberStyles.AllowHexSpecifier, null, out uint spi)
            ? spi
            : null;

    private static InvalidDataException Wrong(string start) => new($"its {start[..^1]} lines are missing or wrong");
}
