namespace Esp.Core;

/// <summary>
/// The middle stage of a <see cref="Pipeline"/>: runs a burst's cipher jobs, in software or on devices. Frames are
/// listed for departure while they are still plain text, so what reads or transmits a burst takes a
/// <see cref="Done"/>, which cannot be had without running the jobs.
/// </summary>
internal sealed unsafe class CipherStage(CipherEngine engine, Offloader offloader)
{
    /// <summary>A device that holds a job for this long is taken for dead.</summary>
    private const long DeviceTimeout = 5 * Clock.Second;

    /// <summary>Starts the jobs that have not been started. Those in software are done on return.</summary>
    public void Start(Burst* burst)
    {
        if (burst->SealOnDevice.HasUnstarted || burst->OpenOnDevice.HasUnstarted)
        {
            offloader.Start(burst);
            burst->CiphersStartedAt = burst->PendingJobs == 0 ? 0 : Clock.Now;
        }
        if (burst->SealGcm.Count > 0)
            engine.SealGcm(burst->SealGcm.Jobs, burst->SealGcm.Count);
        if (burst->OpenGcm.Count > 0)
            engine.OpenGcm(burst->OpenGcm.Jobs, burst->OpenGcm.Count);
        if (burst->SealOther.Count > 0)
            engine.SealOther(burst->SealOther.Jobs, burst->SealOther.Count);
        if (burst->OpenOther.Count > 0)
            engine.OpenOther(burst->OpenOther.Jobs, burst->OpenOther.Count);
        burst->SealGcm.Count = burst->OpenGcm.Count = burst->SealOther.Count = burst->OpenOther.Count = 0;
    }

    /// <summary>
    /// Whether the devices have handed back all started jobs. Only the worker that started them asks.
    /// </summary>
    public bool Poll(Burst* burst)
    {
        if (burst->PendingJobs == 0)
            return true;
        offloader.Poll();

        // The device may still write to the buffers, so they can be neither sent nor freed, and only a restart helps.
        if (burst->PendingJobs != 0 && Clock.Now - burst->CiphersStartedAt > DeviceTimeout)
        {
            // Not FailFast: its core dump would hold the device's sessions, and so keys.
            Console.Error.WriteLine("esp: a crypto device has stopped answering");
            Environment.Exit(1);
        }
        return burst->PendingJobs == 0;
    }

    /// <summary>Starts what has not been started, and waits for all.</summary>
    public void Run(Burst* burst)
    {
        Start(burst);
        while (!Poll(burst))
            Thread.SpinWait(1);
    }

    private void Complete(Burst* burst)
    {
        Run(burst);
        if (burst->HasDeviceJobs)
            offloader.End(burst);
    }

    /// <summary>
    /// A burst with no job outstanding, from which the frames that a device failed to encrypt are gone. Make one in
    /// the call that takes it.
    /// </summary>
    internal readonly ref struct Done
    {
        public readonly Burst* Burst;

        public Done(CipherStage stage, Burst* burst)
        {
            stage.Complete(burst);
            Burst = burst;
        }
    }
}
