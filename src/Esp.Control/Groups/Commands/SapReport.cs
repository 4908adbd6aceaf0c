using System.Globalization;
using System.Net;
using Esp.Sap;

namespace Esp.Control;

/// <summary>One piece of news about a session. It holds no key.</summary>
internal sealed record SapReport(string Event, string Source)
{
    public string Time { get; } = DateTime.UtcNow.ToString(AuditEvent.TimeFormat, CultureInfo.InvariantCulture);

    public string? Origin { get; init; }

    public string? Hash { get; init; }

    public string? Header { get; init; }

    public bool? Compressed { get; init; }

    /// <summary>pgp, pkcs7 or symmetric.</summary>
    public string? Encryption { get; init; }

    public string? Timeout { get; init; }

    /// <summary>pgp, pkcs7 or unknown.</summary>
    public string? Authentication { get; init; }

    /// <summary>verified, untrusted for a key that only the packet brings, or unchecked.</summary>
    public string? Signature { get; init; }

    public string? Signer { get; init; }

    public string? SignerName { get; init; }

    public string? PayloadType { get; init; }

    public string[]? Sdp { get; init; }

    public string? Detail { get; init; }

    public static SapReport Of(News news)
    {
        (SapPacket packet, IPAddress source, Signer? signer, Payload? payload, Sdp? sdp) = news.Session;
        return new SapReport(news.What.ToString().ToLowerInvariant(), $"{source}")
        {
            Origin = $"{packet.Origin}",
            Hash = $"0x{packet.Hash:x4}",
            Header = GroupView.Headers[packet.Dialect],
            Compressed = packet.IsCompressed,
            Encryption = packet.IsEncrypted ? Word(Privacy.Of(packet)?.Format) ?? "symmetric" : null,
            Timeout = packet.TimeoutNear(DateTimeOffset.UtcNow) is { } timeout ? $"{timeout.UtcDateTime:s}Z" : null,
            Authentication = packet.Authentication is { } header ? Word(header.Format) ?? "unknown" : null,
            Signature = packet.Authentication is null ? null
                : signer is null ? "unchecked" : signer.IsKnown ? "verified" : "untrusted",
            Signer = signer?.Key.Fingerprint,
            SignerName = signer?.Key.Name,
            PayloadType = payload?.Type,
            Sdp = sdp?.Lines.Select(GroupSdp.WithoutKeys).ToArray(),
        };

        static string? Word(KeyFormat? format) => format switch { null => null, KeyFormat.Pgp => "pgp", _ => "pkcs7" };
    }

    public override string ToString()
    {
        string?[] parts =
        [
            $"{Time[11..19]} {Event} from {Source}", Hash is null ? null : $"hash {Hash}", Detail,
            Authentication is null ? null : $"{Authentication} signature {Signature}"
                + (Signer is null ? "" : $" (\"{SignerName}\" {Signer})"),
            Encryption is null ? null : $"{Encryption} encryption until {Timeout}", Sdp is null ? PayloadType : null,
        ];
        IEnumerable<string> lines = (Sdp ?? [])
            .Where(line => Event is "announced" or "changed" || line is ['o' or 's', '=', ..])
                .Select(line => $"    {line}");
        return string.Join('\n', lines.Prepend(string.Join(", ", parts.OfType<string>())).Select(SafeText.Escape));
    }
}
