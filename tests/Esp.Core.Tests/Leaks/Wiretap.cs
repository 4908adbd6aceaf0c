using System.Globalization;
using System.Text;

namespace Esp.Core.Tests;

/// <summary>An IP packet that has left the gateway, joined from its fragments and decrypted.</summary>
/// <param name="Place">Where its bytes could be read.</param>
/// <param name="Ip">The plain packet.</param>
/// <param name="Way">The port and the next hop, and for ESP the headers up to the sequence number.</param>
internal sealed record Observation(Place Place, byte[] Ip, string Way)
{
    public int[] Marks { get; } = Wiretap.MarksIn(Ip);
}

/// <summary>Reads all that leaves the ports, as a party that holds every outbound key.</summary>
internal sealed class Wiretap(IEnumerable<TestConnection> connections)
{
    private static readonly byte[] Prefix = Encoding.ASCII.GetBytes(MarkedDatagram.MarkPrefix);

    private readonly Dictionary<uint, TestSa> _sas =
        connections.SelectMany(connection => connection.Outbound).ToDictionary(sa => sa.Settings.Spi);

    public static int[] MarksIn(ReadOnlySpan<byte> bytes)
    {
        HashSet<int> marks = [];
        for (int at; (at = bytes.IndexOf(Prefix)) >= 0 && at + 8 <= bytes.Length; bytes = bytes[(at + 4)..])
        {
            if (int.TryParse(bytes.Slice(at + 4, 4), NumberStyles.AllowHexSpecifier, null, out int mark))
                marks.Add(mark);
        }
        return [.. marks];
    }

    /// <summary>Frames that are not IP, and the padding inside ESP, are observed as they are.</summary>
    public List<Observation> Read(IEnumerable<SentFrame> frames)
    {
        List<Observation> seen = [], decrypted = [];
        foreach (Observation outer in Join(frames.Select(frame =>
            new Observation(Place.ClearOn(frame.Port), frame.Ip, $"{frame.Port} {frame.To}"))))
        {
            if (SaOf(outer.Ip) is not { } sa)
            {
                seen.Add(outer);
                continue;
            }
            (byte[] payload, int nextHeader, _) = sa.Open(outer.Ip);
            Place place = Place.Inside(sa.Connection);
            byte[] header = outer.Ip[..outer.Ip.HeaderLength()];
            string way = $"{outer.Way} {Convert.ToHexString(header)} {outer.Ip.Sequence()}";
            int length = nextHeader switch { 4 => payload.U16(2), 41 => payload.U16(4) + 40, 59 => 0, _ => -1 };
            if (length > 0)
                decrypted.Add(new(place, payload[..length], way));
            if (length >= 0)
                seen.Add(new(place, payload[length..], "padding"));
            else
                seen.Add(new(place, Packets.Ip(outer.Ip.Source(), outer.Ip.Destination(), nextHeader, payload), way));
            if (MarksIn(outer.Ip).Length > 0)
                seen.Add(new(outer.Place, outer.Ip, "not encrypted"));
        }
        return [.. seen, .. Join(decrypted)];
    }

    private static bool IsFragment(byte[] ip) =>
        ip.Version() == 4 ? (ip.U16(6) & 0x3FFF) != 0 : ip.Version() == 6 && ip[6] == 44;

    /// <summary>
    /// Joins each datagram when its last missing fragment comes. The others' fragments stay as they are.
    /// </summary>
    private static List<Observation> Join(IEnumerable<Observation> packets)
    {
        List<Observation> whole = [];
        Dictionary<(Place, string, string, uint), List<Observation>> waiting = [];
        foreach (Observation packet in packets)
        {
            if (!IsFragment(packet.Ip))
            {
                whole.Add(packet);
                continue;
            }
            var key = (packet.Place, packet.Ip.Source(), packet.Ip.Destination(), packet.Ip.FragmentFields().Id);
            waiting[key] = [.. waiting.GetValueOrDefault(key, []).Append(packet)
                .OrderBy(each => each.Ip.FragmentFields().Offset)];
            byte[][] pieces = [.. waiting[key].Select(each => each.Ip)];
            (_, int offset, bool hasMore) = pieces[^1].FragmentFields();
            if (!hasMore && offset == pieces[..^1].Sum(ip => ip.Payload().Length))
            {
                whole.Add(new(packet.Place, pieces.Joined(), packet.Way));
                waiting.Remove(key);
            }
        }
        return [.. whole, .. waiting.Values.SelectMany(pieces => pieces)];
    }

    private TestSa? SaOf(byte[] ip) => ip.Version() is 4 or 6 && !IsFragment(ip)
        && (ip.Protocol() == EspProtocol || (ip.Protocol() == Udp && ip.Payload().U16(2) == 4500))
        ? _sas.GetValueOrDefault(ip.Spi())
        : null;
}
