using Esp.Crypto;

namespace Esp.Core.Tests;

/// <summary>A lookaside device that works only when allowed to, newest job first, and can be told to fail.</summary>
internal sealed unsafe class TestDevice() : CryptoDevice("test device")
{
    public const string Full = "it is full";

    private readonly HashSet<ulong> _sessions = [];
    private ulong _lastHandle;

    public override bool IsAsynchronous => true;

    public int Room { get; set; } = int.MaxValue;

    /// <summary>How many more jobs it will complete.</summary>
    public int Allowance { get; set; } = int.MaxValue;

    /// <summary>Each is given a job's sequence number.</summary>
    public Func<uint, bool> Fails { get; set; } = _ => false;

    public Func<uint, bool> Declines { get; set; } = _ => false;

    public int Completed { get; private set; }

    public int Sessions => _sessions.Count;

    public override string? TryAttach(Sa* sa, in KeyMaterial keys, out ulong handle)
    {
        handle = ++_lastHandle;
        return _sessions.Count < Room && _sessions.Add(handle) ? null : Full;
    }

    public override void Detach(ulong handle) => Assert.True(_sessions.Remove(handle));

    public override DeviceQueue CreateQueue(Pipeline pipeline, int worker) => new Queue(this, pipeline.Engine);

    private sealed class Queue(TestDevice device, CipherEngine engine) : DeviceQueue
    {
        private readonly Stack<DeviceJob> _jobs = [];

        public override bool TrySeal(in DeviceJob job, int port) => TryAdd(job);

        public override bool TryOpen(in DeviceJob job, Packet* packet) => TryAdd(job);

        public override void Poll()
        {
            for (; device.Allowance > 0 && _jobs.TryPop(out DeviceJob job); device.Allowance--, device.Completed++)
            {
                Assert.Contains(job.Handle, device._sessions);
                job.Burst->PendingJobs--;
                if (device.Fails(Wire.Read32(job.Job->Esp + 4)))
                    continue;
                job.Job->Ok = true;
                if (job.Sa->IsOutbound)
                    engine.SealGcm(job.Job, 1);
                else
                    engine.OpenGcm(job.Job, 1);
            }
        }

        private bool TryAdd(in DeviceJob job)
        {
            if (device.Declines(Wire.Read32(job.Job->Esp + 4)))
                return false;
            _jobs.Push(job);
            job.Burst->PendingJobs++;
            return true;
        }
    }
}
