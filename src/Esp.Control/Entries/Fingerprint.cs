using System.Security.Cryptography;
using System.Text;
using System.Text.Json;

namespace Esp.Control;

/// <summary>Digests of what an entry means, however it was spelled.</summary>
internal static class Fingerprint
{
    /// <summary>
    /// Tells whether the file still has the entry that REST deleted. An SA stays the same until its SPI or keys change,
    /// because it would come back counting from the start. It is stored, so how it is made must never change.
    /// </summary>
    public static UInt128 Of(Entry entry) => entry is Sa sa ? sa.Identity : BitConverter.ToUInt128(
        SHA256.HashData(Encoding.UTF8.GetBytes(entry switch
        {
            Policy p => string.Join('/', Words.Actions[p.Action], p.Connection, p.Priority, p.Protocol,
                string.Join(',', p.Local), string.Join(',', p.Remote), Ranges(p.LocalPorts), Ranges(p.RemotePorts),
                Ranges(p.MessageTypes is { } types ? [types] : [])),
            Route route => $"{route.To}/{route.Via}/{route.Port.Name}",
            Neighbor neighbor => $"{neighbor.Address}/{neighbor.Mac}/{neighbor.Port.Name}",
            _ => throw new ArgumentException("An unknown kind of entry.", nameof(entry)),
        })));

    public static bool AreEqual(Entry a, Entry b) => (a, b) is (Sa x, Sa y)
        ? (x.Connection, x.Settings, x.Sequence) == (y.Connection, y.Settings, y.Sequence) && x.Continues(y)
        : Of(a) == Of(b);

    /// <summary>The ETag, with its quotation marks. It follows settings and keys, and not counters.</summary>
    public static string Tag(Entry entry, byte[] key)
    {
        byte[] settings = entry is Sa sa
            ? JsonSerializer.SerializeToUtf8Bytes(SaView.From(sa, default) with { Owner = null }, Output.Json)
            : Encoding.UTF8.GetBytes(entry.Id);
        byte[] content = [.. BitConverter.GetBytes(Of(entry)), .. settings];
        return $"\"{Convert.ToHexStringLower(HMACSHA256.HashData(key, content), 0, 12)}\"";
    }

    private static string Ranges(PortRange[] ranges) => string.Join(',', ranges.Select(r => $"{r.First}-{r.Last}"));
}
