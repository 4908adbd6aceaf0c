using System.Net;

namespace Esp.Sap;

/// <summary>Where and how often sessions are announced (RFC 2974 3).</summary>
internal static class Announcing
{
    private const int BitsPerSecond = 4000, LeastSeconds = 300;

    /// <summary>The highest address of the two well-known scopes of RFC 2365, or else that of the global one.</summary>
    public static IPAddress AddressFor(IPAddress group) => group.GetAddressBytes() switch
    {
        { Length: 16 } bytes => IPAddress.Parse($"ff0{bytes[1] & 0xF:x}::2:7ffe"),
        [239, >= 192 and <= 195, ..] => new([239, 195, 255, 255]),
        [239, ..] => new([239, 255, 255, 255]),
        _ => new([224, 2, 127, 254]),
    };

    /// <summary>The mean time between repeats that keeps an address's announcements within its bandwidth.</summary>
    public static TimeSpan Interval(int announcements, int bytes) =>
        TimeSpan.FromSeconds(Math.Max(LeastSeconds, 8.0 * announcements * bytes / BitsPerSecond));

    /// <summary>Within a third of the interval, so that announcers do not fall into step.</summary>
    public static TimeSpan Jittered(TimeSpan interval) => interval * ((2 + (2 * Random.Shared.NextDouble())) / 3);

    /// <summary>How long a listener keeps a session that is not repeated (RFC 2974 4).</summary>
    public static TimeSpan Patience(int announcements, int bytes) =>
        TimeSpan.FromHours(Math.Max(1, 10 * Interval(announcements, bytes).TotalHours));
}
