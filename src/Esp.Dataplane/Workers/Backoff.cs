using System.Runtime.InteropServices;
using System.Runtime.Intrinsics.X86;

namespace Esp.Dataplane;

/// <summary>
/// Gives an idle worker's core back. It polls on through short gaps, and then sleeps for a small share of the time that
/// it has been idle, so the delay that sleeping adds stays in proportion to the silence before it.
/// </summary>
internal unsafe partial struct Backoff
{
    private const long PollFor = 200_000, IdleShare = 16;

    private readonly long _longestSleep;
    private long _busyAt;

    /// <summary>Make it on the worker's thread. With a longest sleep of 0 nanoseconds, it never sleeps.</summary>
    public Backoff(long longestSleep)
    {
        // By default the kernel may wake a thread 50 µs late.
        const int SetTimerSlack = 29;
        _ = prctl(SetTimerSlack, 1000, 0, 0, 0);
        _longestSleep = longestSleep;
    }

    public void After(bool wasBusy, long now, long wakeAt)
    {
        if (wasBusy)
        {
            _busyAt = now;
            return;
        }
        long idle = now - _busyAt, sleep = Math.Min(Math.Min(idle / IdleShare, _longestSleep), wakeAt - now);
        if (idle < PollFor || sleep <= 0)
        {
            X86Base.Pause();
            return;
        }
        long* time = stackalloc long[] { sleep / Clock.Second, sleep % Clock.Second };
        _ = nanosleep(time, null);
    }

    [LibraryImport("libc")]
    private static partial int nanosleep(long* time, long* left);

    [LibraryImport("libc")]
    private static partial int prctl(int option, ulong value, ulong third, ulong fourth, ulong fifth);
}
