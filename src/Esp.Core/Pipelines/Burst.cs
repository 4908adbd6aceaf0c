namespace Esp.Core;

/// <summary>
/// Packets on their way through the three stages of a <see cref="Pipeline"/>. It holds all that one stage leaves for
/// the next, so different workers may run them.
/// </summary>
[StructLayout(LayoutKind.Sequential, Size = 256)]
internal unsafe struct Burst
{
    /// <summary>
    /// The most packets, and no more than a word has bits. Each makes at most one arrival or one departure.
    /// </summary>
    public const int Size = 64;

    /// <summary>In <see cref="Exits"/>: see the same place of <see cref="Departures"/>.</summary>
    public const byte Unfinished = 0xFF;

    /// <summary>In <see cref="Exits"/>: it is not to leave after all.</summary>
    public const byte Dropped = 0xFE;

    public Rcu.Reader* Reader;
    public long Now;

    /// <summary>The <see cref="PathGeneration"/> at its start.</summary>
    public ulong Generation;
    public View View;

    /// <summary>Whether a trace or a capture was on at its start.</summary>
    public bool IsProbed;

    /// <summary>The transmit queue that it leaves by, on any port.</summary>
    public int Queue;

    /// <summary>For whoever spreads bursts over workers: its place in its queue's order.</summary>
    public ulong Ticket;

    public JobList SealGcm, SealOther, OpenGcm, OpenOther, SealOnDevice, OpenOnDevice;

    /// <summary>Jobs that a device has not handed back yet.</summary>
    public int PendingJobs;
    public long CiphersStartedAt;
    public Packet* Packets;
    public Arrival* Arrivals;

    /// <summary>
    /// What is to leave, in order: each is a finished frame with its port, or else <see cref="Unfinished"/>.
    /// </summary>
    public Mbuf** Frames;
    public byte* Exits;
    public Departure* Departures;
    public int ArrivalCount, DepartureCount;

    public readonly bool HasDeviceJobs => (SealOnDevice.Count | OpenOnDevice.Count) != 0;

    /// <summary>Call before any worker runs.</summary>
    public static Burst* Create(NativeHeap heap, Rcu rcu)
    {
        Burst* burst = heap.Allocate<Burst>();
        burst->Reader = rcu.AddReader();
        burst->SealGcm.Jobs = heap.Allocate<CipherJob>(Size);
        burst->SealOther.Jobs = heap.Allocate<CipherJob>(Size);
        burst->OpenGcm.Jobs = heap.Allocate<CipherJob>(Size);
        burst->OpenOther.Jobs = heap.Allocate<CipherJob>(Size);
        burst->SealOnDevice.Jobs = heap.Allocate<CipherJob>(Size);
        burst->OpenOnDevice.Jobs = heap.Allocate<CipherJob>(Size);
        burst->Packets = heap.Allocate<Packet>(Size);
        burst->Arrivals = heap.Allocate<Arrival>(Size);
        burst->Frames = (Mbuf**)heap.Allocate<nint>(Size);
        burst->Exits = heap.Allocate<byte>(Size);
        burst->Departures = heap.Allocate<Departure>(Size);
        return burst;
    }

    [MethodImpl(AggressiveInlining)]
    public JobList* SealJobs(Sa* sa) => (JobList*)Unsafe.AsPointer(
        ref sa->Has(SaTraits.Offloaded) ? ref SealOnDevice : ref sa->Has(SaTraits.Gcm) ? ref SealGcm : ref SealOther);

    [MethodImpl(AggressiveInlining)]
    public JobList* OpenJobs(Sa* sa) => (JobList*)Unsafe.AsPointer(
        ref sa->Has(SaTraits.Offloaded) ? ref OpenOnDevice : ref sa->Has(SaTraits.Gcm) ? ref OpenGcm : ref OpenOther);

    public readonly Mbuf* BufferLeaving(int i) => Exits[i] == Unfinished ? Departures[i].Buffer : Frames[i];

    /// <summary>Lists a packet for transmission, once the ciphers have run.</summary>
    public void Depart(Mbuf* buffer, byte* ip, int length, NextHop hop, Finishing finishing = default)
    {
        Departures[DepartureCount] =
            new() { Buffer = buffer, Ip = ip, Length = length, Hop = hop, Finishing = finishing };
        Exits[DepartureCount++] = Unfinished;
    }
}

internal unsafe struct JobList
{
    public CipherJob* Jobs;
    public int Count;

    /// <summary>In a list for devices: how many of the jobs, from the first, have been dealt out.</summary>
    public int Started;

    public readonly bool HasUnstarted => Started < Count;

    public void Clear() => Count = Started = 0;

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

    /// <summary>Fills the cipher's job too; the length is that of payload and trailer.</summary>
    [MethodImpl(AggressiveInlining)]
    public void Set(Packet* outer, Sa* sa, CipherJob* job, byte* esp, int length, ulong sequence)
    {
        Outer = outer;
        Sa = sa;
        Job = job;
        Sequence = sequence;
        job->Key = sa->Key;
        job->Esp = esp;
        job->Length = length;
        job->SequenceHigh = (uint)(sequence >> 32);
    }
}

/// <summary>An IP packet that is to leave.</summary>
internal unsafe struct Departure
{
    public Mbuf* Buffer;
    public byte* Ip;
    public NextHop Hop;
    public int Length;
    public Finishing Finishing;
}

/// <summary>What can be done to a packet only after its cipher.</summary>
/// <param name="SplitAt">The MTU, if the packet exceeds it; otherwise 0.</param>
/// <param name="UdpOffset">Where a UDP header lacks its checksum; otherwise 0.</param>
/// <param name="FragmentId">The identification for its IPv6 fragments; null for a random one.</param>
internal readonly record struct Finishing(ushort SplitAt, ushort UdpOffset, uint? FragmentId = null)
{
    public static Finishing ToFit(int length, int mtu, uint? fragmentId = null) =>
        length > mtu ? new((ushort)mtu, 0, fragmentId) : default;
}
