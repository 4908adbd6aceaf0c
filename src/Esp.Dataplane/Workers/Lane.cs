using System.Runtime.InteropServices;
using System.Runtime.Intrinsics.X86;

namespace Esp.Dataplane;

/// <summary>
/// The receive and transmit queues of one number, on all ports. Several workers may serve it: one at a time has the
/// turn to receive and number a burst, and takes a ticket; they run the ciphers side by side; and they transmit in the
/// order of their tickets. So packets leave as they came, and a peer's replay window sees no disorder.
/// </summary>
[StructLayout(LayoutKind.Explicit, Size = 192)]
internal struct Lane
{
    [FieldOffset(0)] private int _isTaken;
    [FieldOffset(4)] public int Queue;

    /// <summary>The port to try first. Like <see cref="NextTicket"/>, it belongs to whoever has the turn.</summary>
    [FieldOffset(8)] public int NextPort;
    [FieldOffset(16)] public ulong NextTicket;

    [FieldOffset(64)] private ulong _served;

    /// <summary>Its last burst was full, so help from other workers would pay.</summary>
    [FieldOffset(128)] public volatile bool IsBacklogged;

    /// <summary>How many bursts have left.</summary>
    public ulong Served => Volatile.Read(ref _served);

    /// <summary>
    /// One step of a short wait for another worker, which on a shared core may first need this one's time.
    /// </summary>
    public static void Spin(ref int spins)
    {
        if (++spins < 2000)
            X86Base.Pause();
        else
            Thread.Yield();
    }

    public bool TryTakeTurn() => Volatile.Read(ref _isTaken) == 0 && Interlocked.Exchange(ref _isTaken, 1) == 0;

    public void EndTurn() => Volatile.Write(ref _isTaken, 0);

    public void WaitFor(ulong ticket)
    {
        for (int spins = 0; Served != ticket;)
            Spin(ref spins);
    }

    public void Serve(ulong ticket) => Volatile.Write(ref _served, ticket + 1);
}
