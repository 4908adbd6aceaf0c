using System.Reflection;

namespace Esp.Control;

/// <summary>Ports, cores, drops and memory. They tell of everybody's traffic, so a tenant gets none.</summary>
internal sealed class GatewayMetrics(Gateway gateway) : IMetricSource
{
    private static readonly string Version = typeof(GatewayMetrics).Assembly
        .GetCustomAttribute<AssemblyInformationalVersionAttribute>()!.InformationalVersion.Split('+')[0];

    private static readonly (string Name, string Help, Func<Counters, ulong> Read)[] OfCores =
    [
        ("polls", "Polls of the receive queues.", c => c.Polls),
        ("busy_polls", "Polls that found packets. Their share of all polls is the load.", c => c.BusyPolls),
        ("received_packets", "Frames taken from the ports.", c => c.Received),
        ("transmitted_packets", "Frames given to the ports.", c => c.Transmitted),
        ("encrypted_packets", "ESP packets made.", c => c.Encrypted),
        ("decrypted_packets", "ESP packets accepted.", c => c.Decrypted),
        ("bypassed_packets", "Packets passed in the clear, as a policy says.", c => c.Bypassed),
        ("dummies_sent", "Dummy packets sent.", c => c.DummiesSent),
        ("dummies_received", "Dummy packets received.", c => c.DummiesReceived),
        ("keepalives_sent", "NAT keepalives sent.", c => c.KeepalivesSent),
        ("keepalives_received", "NAT keepalives received.", c => c.KeepalivesReceived),
        ("fragmented_datagrams", "Datagrams split into fragments.", c => c.Fragmented),
        ("reassembled_datagrams", "Datagrams put together from fragments.", c => c.Reassembled),
        ("icmp_errors_sent", "ICMP errors sent.", c => c.IcmpErrorsSent),
        ("icmp_errors_suppressed", "ICMP errors that the rate limit left out.", c => c.IcmpErrorsSuppressed),
        ("events_suppressed", "Audit events that the rate limit left out.", c => c.EventsSuppressed),
    ];

    private static readonly (string Name, string Help, Func<PortStatus, ulong> Read)[] OfPorts =
    [
        ("received_packets", "Frames received.", p => p.ReceivedPackets),
        ("received_bytes", "Bytes received.", p => p.ReceivedBytes),
        ("transmitted_packets", "Frames transmitted.", p => p.TransmittedPackets),
        ("transmitted_bytes", "Bytes transmitted.", p => p.TransmittedBytes),
        ("missed_packets", "Frames lost to a full receive ring or a lack of buffers.", p => p.Missed),
        ("receive_errors", "Faulty frames received.", p => p.ReceiveErrors),
        ("transmit_errors", "Frames that the device failed to transmit.", p => p.TransmitErrors),
    ];

    public async Task WriteAsync(MetricWriter metrics, Grant? grant)
    {
        if (grant is not null)
            return;
        WriteStatus(metrics, (await gateway.Dataplane.GetAsync<DataplaneStatus>(Request.GetStatus))[0]);
        WritePorts(metrics, await gateway.Dataplane.GetAsync<PortStatus>(Request.GetPorts));
        WriteCores(metrics, await gateway.Dataplane.GetAsync<Counters>(Request.GetCounters));
        Metric entries = metrics.Gauge("entries", "Entries in the gateway's tables.");
        foreach ((EntryKind kind, int count) in await gateway.ReadAsync(
            tables => Array.ConvertAll(Tables.Order, kind => (kind, tables.Count(kind)))))
        {
            entries.Add(count, ("kind", Words.Kinds[kind]));
        }
    }

    private void WriteStatus(MetricWriter metrics, DataplaneStatus status)
    {
        metrics.Gauge("info", "Always 1: the version, and the AES-GCM engine in use.")
            .Add(1, ("version", Version), ("crypto", status.Crypto.ToString()));
        metrics.Gauge("dataplane_process_id", "Changes when the dataplane is started again.")
            .Add(gateway.DataplaneProcessId);
        metrics.Gauge("buffers", "Packet buffers in all.").Add(status.Buffers);
        metrics.Gauge("buffers_in_use", "Packet buffers in a queue or being worked on.").Add(status.BuffersInUse);
        metrics.Gauge("table_bytes", "Memory held by the dataplane's tables.").Add(status.TableBytes);
    }

    private void WritePorts(MetricWriter metrics, PortStatus[] ports)
    {
        Each(metrics.Gauge("port_up", "1 if the link is up, and otherwise 0."), port => port.LinkUp ? 1u : 0);
        Each(metrics.Gauge("port_speed_bytes", "The link's speed in bytes a second; 0 if it is unknown."),
            port => port.SpeedMbps * 125_000UL);
        foreach ((string name, string help, Func<PortStatus, ulong> read) in OfPorts)
            Each(metrics.Counter($"port_{name}", help), read);

        void Each(Metric metric, Func<PortStatus, ulong> read)
        {
            foreach ((Port port, PortStatus status) in gateway.Settings.Ports.Zip(ports))
                metric.Add(read(status), ("port", port.Name), ("side", Words.Sides[port.Side]));
        }
    }

    private void WriteCores(MetricWriter metrics, Counters[] workers)
    {
        foreach ((string name, string help, Func<Counters, ulong> read) in OfCores)
        {
            Metric metric = metrics.Counter($"core_{name}", help);
            foreach ((int core, Counters counters) in gateway.Cores.Zip(workers))
                metric.Add(read(counters), ("core", $"{core}"));
        }
        Metric drops = metrics.Counter("dropped_packets", "Packets dropped, by reason.");
        foreach (DropInfo drop in DropInfo.All)
            drops.Add(workers.Sum(counters => (double)counters.Drops[(int)drop.Reason]), ("reason", drop.Name));
    }
}
