namespace Esp.Core;

/// <summary>
/// Something other than the CPU that can run an SA's cipher: a lookaside queue, or a card in the packet's way. Policy,
/// numbering, replay and counters stay where they are, and every SA keeps its software key for the packets that a
/// device cannot take. These members belong to the control thread.
/// </summary>
internal abstract unsafe class CryptoDevice(string name) : IDisposable
{
    /// <summary>As an SA's status shows it.</summary>
    public Name Name { get; } = new(name);

    /// <summary>Whether its jobs may still be running when <see cref="DeviceQueue.Poll"/> returns.</summary>
    public virtual bool IsAsynchronous => false;

    /// <summary>Gives the device an SA, before any packet uses it. It must not allocate.</summary>
    /// <param name="sa">With its state.</param>
    /// <param name="keys">Not to be kept.</param>
    /// <param name="handle">The device's own name for the SA.</param>
    /// <returns>Null; or, as a constant, why the SA stays in software.</returns>
    /// <exception cref="IOException">The device has failed.</exception>
    public abstract string? TryAttach(Sa* sa, in KeyMaterial keys, out ulong handle);

    /// <summary>Each device hears of every new SA, wherever it will run, before any is offered it.</summary>
    public virtual void Notice(Sa* sa)
    {
    }

    /// <summary>An SA that it has heard of is gone.</summary>
    public virtual void Forget(Sa* sa)
    {
    }

    /// <summary>Null; or, as a constant, why the device now leaves all of the SA's packets to software.</summary>
    public virtual string? WhyGivenUp(ulong handle) => null;

    /// <summary>No burst uses the SA any more, though a frame may still wait in a transmit ring.</summary>
    public abstract void Detach(ulong handle);

    /// <summary>Call before any worker runs.</summary>
    public abstract DeviceQueue CreateQueue(Pipeline pipeline, int worker);

    /// <exception cref="DeviceLostException">The device has lost its SAs.</exception>
    public virtual void Maintain(long now)
    {
    }

    public virtual void Dispose()
    {
    }
}

/// <summary>One worker's way to a <see cref="CryptoDevice"/>. Nothing here allocates, locks or throws.</summary>
internal abstract unsafe class DeviceQueue
{
    /// <summary>
    /// False leaves the job to software. Otherwise the queue sets <see cref="CipherJob.Ok"/>, at once or from
    /// <see cref="Poll"/>; until then it counts the job in <see cref="Burst.PendingJobs"/>. A packet whose job is not
    /// right is dropped. The buffer's data covers the ESP packet.
    /// </summary>
    /// <param name="job">The job.</param>
    /// <param name="port">If the buffer holds a finished frame, the port that it will leave by; otherwise -1.</param>
    public abstract bool TrySeal(in DeviceJob job, int port);

    /// <summary>As <see cref="TrySeal"/>, for a received packet.</summary>
    public abstract bool TryOpen(in DeviceJob job, Packet* packet);

    /// <summary>Hands the device the jobs that wait, and completes those that it has done.</summary>
    public virtual void Poll()
    {
    }
}

internal unsafe struct DeviceJob
{
    public CipherJob* Job;
    public Sa* Sa;
    public Mbuf* Buffer;
    public Burst* Burst;

    public readonly ulong Handle => Sa->Session->Handle;
}

/// <summary>
/// An SA's place on a device. An SA that is put again unchanged shares it with the one that it replaces.
/// </summary>
internal struct DeviceSession
{
    public ulong Handle;
    public int Device;
    public int References;
}

/// <summary>Forwarding cannot go on without starting anew.</summary>
internal sealed class DeviceLostException(string message) : Exception(message);
