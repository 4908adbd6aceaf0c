namespace Esp.Core;

/// <summary>
/// Packets on their way through the three stages of a <see cref="Pipeline"/>. It holds all that one stage leaves for
/// the next, so different workers may run them.
/// </summary>
[StructLayout(LayoutKind.Sequential, Size = 192)]
internal unsafe struct Burst
{
    /// <summary>The most packets. Each makes at most one arrival or one departure.</summary>
    public const int Size = 64;

    public Rcu.Reader* Reader;
    public long Now;

    /// <summary>The <see cref="PathGeneration"/> at its start.</summary>
    public ulong Generation;
    public View View;

    /// <summary>The transmit queue that it leaves by, on any port.</summary>
    public int Queue;

    /// <summary>For whoever spreads bursts over workers: its place in its queue's order.</summary>
    public ulong Ticket;

    public JobList SealGcm, SealOther, OpenGcm, OpenOther;
    public Packet* Packets;
    public Arrival* Arrivals;
    public Departure* Departures;
    public int ArrivalCount, DepartureCount;

    /// <summary>Call before any worker runs.</summary>
    public static Burst* Create(NativeHeap heap, Rcu rcu)
    {
        Burst* burst = heap.Allocate<Burst>();
        burst->Reader = rcu.AddReader();
        burst->SealGcm.Jobs = heap.Allocate<CipherJob>(Size);
        burst->SealOther.Jobs = heap.Allocate<CipherJob>(Size);
        burst->OpenGcm.Jobs = heap.Allocate<CipherJob>(Size);
        burst->OpenOther.Jobs = heap.Allocate<CipherJob>(Size);
        burst->Packets = heap.Allocate<Packet>(Size);
        burst->Arrivals = heap.Allocate<Arrival>(Size);
        burst->Departures = heap.Allocate<Departure>(Size);
        return burst;
    }

    /// <summary>Lists a packet for transmission, once the ciphers have run.</summary>
    [MethodImpl(AggressiveInlining)]
    public void Depart(Mbuf* buffer, byte* ip, int length, NextHop hop, Finishing finishing = default) =>
        Departures[DepartureCount++].Set(buffer, ip, length, hop, finishing);
}

internal unsafe struct JobList
{
    public CipherJob* Jobs;
    public int Count;

    [MethodImpl(AggressiveInlining)]
    public CipherJob* Take(int count)
    {
        Count += count;
        return Jobs + Count - count;
    }
}

/// <summary>An ESP packet that waits for its cipher.</summary>
internal unsafe struct Arrival
{
    public Packet* Outer;
    public Sa* Sa;
    public CipherJob* Job;
    public ulong Sequence;
}

/// <summary>An IP packet that is to leave.</summary>
internal unsafe struct Departure
{
    public Mbuf* Buffer;
    public byte* Ip;
    public NextHop Hop;
    public int Length;
    public Finishing Finishing;

    [MethodImpl(AggressiveInlining)]
    public void Set(Mbuf* buffer, byte* ip, int length, NextHop hop, Finishing finishing)
    {
        Buffer = buffer;
        Ip = ip;
        Hop = hop;
        Length = length;
        Finishing = finishing;
    }
}

/// <summary>What can be done to a packet only after its cipher.</summary>
/// <param name="SplitAt">The MTU, if the packet exceeds it; otherwise 0.</param>
/// <param name="UdpOffset">Where a UDP header lacks its checksum; otherwise 0.</param>
internal readonly record struct Finishing(ushort SplitAt, ushort UdpOffset)
{
    public bool IsNone => (SplitAt | UdpOffset) == 0;

    public static Finishing ToFit(int length, int mtu) => new((ushort)(length > mtu ? mtu : 0), 0);
}
