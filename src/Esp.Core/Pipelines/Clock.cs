using System.Diagnostics;

namespace Esp.Core;

/// <summary>Time in nanoseconds from any start. The packet code is told the time, so that tests can set it.</summary>
internal static partial class Clock
{
    public const long Millisecond = 1_000_000;
    public const long Second = 1000 * Millisecond;
    public const long Never = long.MaxValue;

    /// <summary>On Linux, the stopwatch counts the monotonic clock's nanoseconds.</summary>
    public static long Now => Stopwatch.GetTimestamp();

    public static long UnixNow => (DateTime.UtcNow - DateTime.UnixEpoch).Ticks * TimeSpan.NanosecondsPerTick;

    /// <summary>The wall clock, so coarse that a worker can read it for every burst.</summary>
    public static unsafe long UnixSeconds => time(null);

    /// <summary>The end of a span of seconds; of 0 seconds, <see cref="Never"/>.</summary>
    public static long After(long start, ulong seconds) =>
        seconds is 0 or > uint.MaxValue ? Never : start + ((long)seconds * Second);

    [LibraryImport("libc"), SuppressGCTransition]
    private static unsafe partial long time(long* result);
}

/// <summary>A token bucket for one thread, kept as the time at which it will be full again.</summary>
internal struct RateLimit
{
    private long _fullAt;

    public bool TryTake(long now, int perSecond, int burst)
    {
        long cost = Clock.Second / Math.Max(perSecond, 1), fullAt = Math.Max(_fullAt, now) + cost;
        if (fullAt - now > cost * burst)
            return false;
        _fullAt = fullAt;
        return true;
    }
}
