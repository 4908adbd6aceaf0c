using System.Globalization;

namespace Esp.Sap;

/// <summary>The <c>o=</c> line, which names a session and its version (RFC 4566 5.2).</summary>
/// <param name="User">A word.</param>
/// <param name="Id">Digits, as a rule.</param>
/// <param name="Version">It rises with each change.</param>
/// <param name="Host">Such as <c>IN IP4 192.0.2.1</c>.</param>
internal sealed record SdpOrigin(string User, string Id, ulong Version, string Host)
{
    /// <summary>The same for all versions.</summary>
    public string Session => $"{User} {Id} {Host}";

    public override string ToString() => $"{User} {Id} {Version} {Host}";
}

/// <summary>The lines of a session description, or the one line of a deletion.</summary>
internal sealed class Sdp
{
    private const int MaxLines = 1024;

    public Sdp(Payload payload)
    {
        if (!payload.IsSdp)
            throw new InvalidDataException("its payload is not SDP");
        Lines = payload.Text.Split(['\r', '\n', '\0'], MaxLines + 1, StringSplitOptions.RemoveEmptyEntries);
        if (Lines.Count > MaxLines)
            throw new InvalidDataException($"its SDP has more than {MaxLines} lines");
        Origin = Values("o=").FirstOrDefault()?.Split(' ', 4) is [var user, var id, var digits, var host]
            && ulong.TryParse(digits, NumberStyles.None, null, out ulong version)
            ? new SdpOrigin(user, id, version, host.Trim())
            : throw new InvalidDataException("its SDP has no valid o= line");
    }

    public IReadOnlyList<string> Lines { get; }

    public SdpOrigin Origin { get; }

    /// <summary>The end of its last <c>t=</c> period; null if it has no end.</summary>
    public DateTimeOffset? End
    {
        get
        {
            long[] ends = [.. Values("t=").Select(times => times.Split(' ')[^1]).Select(text =>
                long.TryParse(text, NumberStyles.None, null, out long end) && end < 1L << 36 ? end : 0)];
            return ends.Length == 0 || ends.Contains(0) ? null : SapPacket.NtpEpoch.AddSeconds(ends.Max());
        }
    }

    /// <summary>The rest of each line that begins so.</summary>
    public IEnumerable<string> Values(string start) =>
        Lines.Where(line => line.StartsWith(start, StringComparison.Ordinal)).Select(line => line[start.Length..]);
}
