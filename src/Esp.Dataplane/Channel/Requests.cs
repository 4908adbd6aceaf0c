using System.Runtime.InteropServices;
using System.Text;

namespace Esp.Dataplane;

/// <summary>
/// Carries out the control plane's requests. Once the gateway runs, none that succeeds allocates, so the garbage
/// collector never has cause to stop the workers.
/// </summary>
internal sealed unsafe class Requests : IDisposable
{
    private readonly NativeList<byte> _reply = new();
    private readonly NativeList<EventRecord> _events = new();
    private readonly NativeList<NeighborSpec> _neighbors = new();
    private readonly NativeList<TraceStep> _steps = new();

    /// <summary>Null until the configuration has come.</summary>
    public Appliance? Appliance { get; private set; }

    /// <summary>The body of the last reply.</summary>
    public ReadOnlySpan<byte> Reply => _reply.Bytes;

    public ReplyStatus Handle(MessageHeader header, ReadOnlySpan<byte> body)
    {
        _reply.Clear();
        try
        {
            if (header.Version != MessageHeader.CurrentVersion)
                throw new DataplaneException("the running dataplane is of another version");
            Handle((Request)header.Code, body);
            return ReplyStatus.Ok;
        }
        catch (Exception error) when (error is DataplaneException or IOException or UnauthorizedAccessException
            or OutOfMemoryException or NotSupportedException)
        {
            _reply.Clear();
            Append(Encoding.UTF8.GetBytes(error.Message));
            return ReplyStatus.Failed;
        }
    }

    public void Dispose()
    {
        Appliance?.Dispose();
        Appliance = null;
        _reply.Dispose();
        _events.Dispose();
        _neighbors.Dispose();
        _steps.Dispose();
    }

    private void Handle(Request request, ReadOnlySpan<byte> body)
    {
        if (request == Request.Hello)
            Add(new Greeting(Environment.ProcessId, Appliance?.Digest ?? 0));
        else if ((request == Request.Configure) != (Appliance is null))
            throw new DataplaneException("the dataplane takes its configuration once, before any other request");
        else if (Appliance is null)
            Appliance = new(body);
        else
            Handle(request, body, Appliance, Appliance.Gateway);
    }

    private void Handle(Request request, ReadOnlySpan<byte> body, Appliance appliance, Gateway gateway)
    {
        switch (request)
        {
            case Request.Apply: gateway.Database.Apply(body, Clock.Now); break;
            case Request.Prepare: gateway.Database.Prepare(body, Clock.Now); break;
            case Request.Commit: gateway.Database.Commit(Clock.Now); break;
            case Request.Abort: gateway.Database.Abandon(); break;
            case Request.LimitTables: appliance.LimitTables(MemoryMarshal.Read<long>(body)); break;
            case Request.Mark:
                gateway.Heap.Limit = long.MaxValue;
                gateway.Database.Mark();
                break;
            case Request.Sweep: gateway.Database.Sweep(Clock.Now); break;
            case Request.PrepareMore: gateway.Database.PrepareMore(body, Clock.Now); break;
            case Request.Start: appliance.Start(); break;
            case Request.SetAudit: gateway.Audit = MemoryMarshal.Read<AuditSpec>(body); break;
            case Request.GetStatus: Add(appliance.Status); break;
            case Request.GetCounters:
                foreach (Pipeline pipeline in gateway.Pipelines)
                    Add(*pipeline.Counters);
                break;
            case Request.GetPorts:
                foreach (Device device in appliance.Io.Devices)
                    Add(device.ReadStatus());
                break;
            case Request.GetSas:
                foreach (ref readonly Name id in MemoryMarshal.Cast<byte, Name>(body))
                    Add(StatusOf((Sa*)gateway.Sas.Find(id), gateway));
                break;
            case Request.WalkSas:
                Add(TrafficWalk.Step(gateway.Sas, MemoryMarshal.Read<TrafficQuery>(body), _reply));
                break;
            case Request.GetLearnedNeighbors:
                _neighbors.Clear();
                gateway.LearnedNeighbors.List(_neighbors);
                Append(_neighbors.Bytes);
                break;
            case Request.TakeEvents:
                _events.Clear();
                gateway.TakeEvents(_events);
                Append(_events.Bytes);
                break;
            case Request.Listen: gateway.Listeners.Set(MemoryMarshal.Cast<byte, Listener>(body)); break;
            case Request.TakeDatagrams: gateway.ControlLink.Received.MoveTo(_reply); break;
            case Request.SendDatagram: SendDatagram(body, gateway); break;
            case Request.StartProbe: gateway.Probes.Start(MemoryMarshal.Read<ProbeSpec>(body), Clock.Now); break;
            case Request.StopProbe: gateway.Probes.Stop((ProbeKind)body[0]); break;
            case Request.ReadProbe:
                if (!gateway.Probes.TryRead((ProbeKind)body[0], _reply, Clock.Now))
                    throw new DataplaneException("it was not read for too long");
                break;
            case Request.Explain:
                _steps.Clear();
                new Explainer(gateway, _steps).Explain(MemoryMarshal.Read<Question>(body), Clock.Now);
                Append(_steps.Bytes);
                break;
            case Request.SetFence: Add(appliance.Node.SetFence(MemoryMarshal.Read<Fence>(body))); break;
            case Request.SupplyIvs: Add(appliance.Node.SupplyIvs(MemoryMarshal.Cast<byte, ulong>(body))); break;
            case Request.Grant: appliance.Node.Apply(MemoryMarshal.Cast<byte, SaGrant>(body), Clock.Now, _reply); break;
            case Request.TakeUsage: appliance.Node.TakeUsage(MemoryMarshal.Read<bool>(body), _reply); break;
            case Request.SetServiceAddresses:
                appliance.Node.SetAddresses(MemoryMarshal.Cast<byte, ServiceAddress>(body));
                break;
            default:
                throw new DataplaneException($"the dataplane does not know request {(int)request}");
        }
    }

    private static void SendDatagram(ReadOnlySpan<byte> body, Gateway gateway)
    {
        DatagramHeader header = MemoryMarshal.Read<DatagramHeader>(body);
        ReadOnlySpan<byte> data = body[sizeof(DatagramHeader)..];
        if (data.Length != header.Length || data.Length > DatagramHeader.MaxLength
            || header.Port >= gateway.Ports.Count)
            throw new DataplaneException("the datagram has a wrong length or port");
        if (!gateway.ControlLink.ToSend.TryPush(header, data))
            throw new DataplaneException("too many datagrams wait to be sent");
    }

    private static SaStatus StatusOf(Sa* sa, Gateway gateway)
    {
        SaStatus status = SaMonitor.StatusOf(sa, Clock.Now);
        if (sa != null)
            gateway.Offloads.Describe(sa, ref status);
        return status;
    }

    private void Add<T>(in T item) where T : unmanaged => *(T*)_reply.Extend(sizeof(T)) = item;

    private void Append(ReadOnlySpan<byte> bytes) => bytes.CopyTo(new(_reply.Extend(bytes.Length), bytes.Length));
}
