namespace Esp.Dataplane;

/// <summary>The workers' threads, each pinned to its core.</summary>
internal sealed unsafe class WorkerPool : IDisposable
{
    private readonly Worker[] _workers;
    private readonly Thread[] _threads;
    private readonly SaTable _sas;
    private long _wipedKeys;

    public WorkerPool(in GatewaySpec spec, Gateway gateway, DpdkIo io, Cores cores)
    {
        _sas = gateway.Sas;
        Lane* lanes = gateway.Heap.Allocate<Lane>(io.Queues);
        for (int queue = 0; queue < io.Queues; queue++)
            lanes[queue].Queue = queue;
        RingWorker.Handover[]? handovers = spec.Spreading == Spreading.Rings
            ? [.. Enumerable.Range(0, io.Queues).Select(queue => new RingWorker.Handover(gateway, queue))]
            : null;
        long longestSleep = spec.IdleSleepMicroseconds * 1000L;
        bool isLookaside = gateway.Offloads.Devices.Any(device => device.IsAsynchronous);
        _workers = new Worker[spec.CoreCount];
        for (int index = 0; index < _workers.Length; index++)
        {
            _workers[index] = handovers is not null ? new RingWorker(gateway, io, lanes, index, longestSleep, handovers)
                : isLookaside ? new LookasideWorker(gateway, io, lanes, index, longestSleep)
                : new TurnWorker(gateway, io, lanes, index, longestSleep);
        }
        _threads = [.. _workers.Select((worker, index) => new Thread(() =>
        {
            cores.Enter(index);
            _ = Native.rte_thread_register();
            worker.Run();
        })
        { Name = $"esp-worker-{index}" })];
        foreach (Thread thread in _threads)
            thread.Start();
    }

    /// <summary>If keys have been freed since the last call, each worker wipes its traces of them.</summary>
    public void WipeFreedKeys()
    {
        if (_sas.FreedKeys == _wipedKeys)
            return;
        _wipedKeys = _sas.FreedKeys;
        foreach (Worker worker in _workers)
            worker.WipeKeyTraces();
    }

    public void Dispose()
    {
        foreach (Worker worker in _workers)
            worker.Stop();
        foreach (Thread thread in _threads)
            thread.Join();
    }
}
