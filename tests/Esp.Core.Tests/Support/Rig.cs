using Esp.Crypto;

namespace Esp.Core.Tests;

/// <summary>
/// A gateway in the middle of <see cref="Net"/>, with its routes and neighbours, on a clock of its own.
/// </summary>
internal sealed unsafe class Rig : IDisposable
{
    private readonly ulong[] _dropsTaken = new ulong[(int)DropReason.None];
    private int _openBursts;

    public Rig(int lanMtu = 1500, int wanMtu = 1500, int wanVlan = 0, int workers = 1, IvLedger? ledger = null,
        Func<NativeHeap, SaStates>? states = null, CryptoDevice[]? devices = null, bool hasHostInterface = false)
        : this(
            [
                Port(Lan, Side.Protected, lanMtu, 0, $"{LanAddress(4)}/24", $"{LanAddress(6)}/64"),
                Port(Wan, Side.Unprotected, wanMtu, wanVlan, $"{WanAddress(4)}/24", $"{WanAddress(6)}/64") with
                {
                    HostInterface = new(hasHostInterface ? "esp0" : ""),
                },
                Port(OtherLan, Side.Protected, lanMtu, 0, "198.18.2.1/24"),
            ],
            workers, ledger, states, devices)
    {
    }

    /// <summary>The first two ports have the addresses of <see cref="Lan"/> and <see cref="Wan"/>.</summary>
    public Rig(PortSpec[] ports, int workers = 1, IvLedger? ledger = null, Func<NativeHeap, SaStates>? states = null,
        CryptoDevice[]? devices = null, bool usesFastLoops = true)
    {
        Gateway = new(ports, workers, CipherSuite.Create(CryptoChoice.Auto), Io, ledger ?? new(), states: states,
            devices: _ => devices ?? [], usesFastLoops: usesFastLoops);
        Apply(Changes.Route("0.0.0.0/0", Wan, Router(4)), Changes.Route("::/0", Wan, Router(6)),
            Changes.Neighbor(Router(4), Wan, RouterMac), Changes.Neighbor(Router(6), Wan, RouterMac),
            Changes.Neighbor(Host(4), Lan, HostMac), Changes.Neighbor(Host(6), Lan, HostMac));
        Greetings = Wait(3 * Second, Second);
    }

    public GuardedIo Io { get; } = new();

    public Gateway Gateway { get; }

    public long Now { get; private set; } = 1000 * Second;

    /// <summary>What the gateway sent as it started.</summary>
    public SentFrame[] Greetings { get; }

    /// <summary>Of the first worker.</summary>
    public Counters Counters => *Gateway.Pipelines[0].Counters;

    /// <summary>See <see cref="Changes.Of"/>.</summary>
    public void Apply(params IEnumerable<object> entries) => Gateway.Database.Apply(Changes.Of(entries), Now);

    public SentFrame[] FromLan(params byte[][] packets) =>
        Receive(Lan, [.. packets.Select(ip => Packets.Frame(Lan, ip))]);

    public SentFrame[] FromWan(params byte[][] packets) =>
        Receive(Wan, [.. packets.Select(ip => Packets.Frame(Wan, ip))]);

    /// <summary>Returns all that the frames cause at once.</summary>
    public SentFrame[] Receive(int port, params byte[][] frames)
    {
        for (int at = 0; at < frames.Length; at += Burst.Size)
        {
            Run(0, port, frames.AsSpan(at, Math.Min(Burst.Size, frames.Length - at)));
            DoChores();
        }
        return Io.TakeSent();
    }

    /// <summary>One burst on one worker, without the housekeeper.</summary>
    public void Run(int worker, int port, params ReadOnlySpan<byte[]> frames)
    {
        Prepare(worker, port, frames);
        Finish(worker);
    }

    /// <summary>The first stage of a burst. <paramref name="edit"/> may change each <see cref="Mbuf"/>.</summary>
    public void Prepare(int worker, int port, ReadOnlySpan<byte[]> frames, Action<nint>? edit = null)
    {
        Mbuf** buffers = stackalloc Mbuf*[Burst.Size];
        for (int i = 0; i < frames.Length; i++)
        {
            buffers[i] = Io.Receive(frames[i]);
            edit?.Invoke((nint)buffers[i]);
        }
        Pipeline pipeline = Gateway.Pipelines[worker];
        Interlocked.Increment(ref _openBursts);
        pipeline.Begin(pipeline.OwnBurst, worker, Now);
        pipeline.Prepare(port, buffers, frames.Length);
    }

    public void Finish(int worker)
    {
        Pipeline pipeline = Gateway.Pipelines[worker];
        pipeline.StartCiphers(pipeline.OwnBurst);
        FinishStarted(worker);
    }

    /// <summary>For a burst whose ciphers have been started.</summary>
    public void FinishStarted(int worker)
    {
        Pipeline pipeline = Gateway.Pipelines[worker];
        while (!pipeline.AreCiphersDone(pipeline.OwnBurst))
            Thread.Yield();
        pipeline.Finish(pipeline.OwnBurst);
        Interlocked.Decrement(ref _openBursts);
    }

    public void DoChores()
    {
        Interlocked.Increment(ref _openBursts);
        while (Gateway.Housekeeper.HasWork(Now))
            Gateway.Housekeeper.Run(0, Now);
        Interlocked.Decrement(ref _openBursts);
    }

    /// <summary>Lets time pass in steps, by default of a tenth, and returns what was sent meanwhile.</summary>
    public SentFrame[] Wait(long time, long step = 0)
    {
        for (long end = Now + time; Now < end;)
        {
            Now = Math.Min(end, Now + (step == 0 ? time / 10 : step));
            Gateway.Maintain(Now);
            DoChores();
            foreach (Pipeline pipeline in Gateway.Pipelines)
                pipeline.Auditor.Flush(Now);
        }
        return Io.TakeSent();
    }

    /// <summary>The drops of all workers since the last call.</summary>
    public (DropReason Reason, int Count)[] TakeDrops()
    {
        List<(DropReason, int)> drops = [];
        for (int reason = 0; reason < _dropsTaken.Length; reason++)
        {
            ulong total = 0;
            foreach (Pipeline pipeline in Gateway.Pipelines)
                total += pipeline.Counters->Drops[reason];
            if (total != _dropsTaken[reason])
                drops.Add(((DropReason)reason, (int)(total - _dropsTaken[reason])));
            _dropsTaken[reason] = total;
        }
        return [.. drops];
    }

    public EventRecord[] TakeEvents()
    {
        using NativeList<EventRecord> events = new();
        Gateway.TakeEvents(events);
        return new Span<EventRecord>(events.Items, events.Count).ToArray();
    }

    public SaStatus StatusOf(TestSa sa) => SaMonitor.StatusOf((Sa*)Gateway.Sas.Find(new(sa.Id)), Now);

    /// <summary>Waits until nothing can be held any more, and returns what is wrong with the buffers.</summary>
    public string[] BufferFaults()
    {
        for (int i = 0; i < 200 && Io.InUse > 0 && _openBursts == 0; i++)
            Wait(Second / 2, Second / 2);
        return [.. Io.Faults, .. Io.InUse == 0 ? (string[])[] : [$"{Io.InUse} buffers have leaked"]];
    }

    public void Dispose()
    {
        // A burst that an exception has cut short would keep the gateway waiting for ever.
        if (_openBursts != 0)
            return;
        Gateway.Dispose();
        Io.Dispose();
    }

    public static PortSpec Port(int index, Side side, int mtu, int vlan, params string[] addresses)
    {
        PortSpec port = new() { Side = side, Mtu = mtu, Vlan = vlan };
        port.Mac = MacOf(PortMac(index));
        foreach (string address in addresses)
            port.Addresses[port.AddressCount++] = PrefixOf(address);
        return port;
    }
}
