namespace Esp.Control;

/// <summary>The first SAs by id that the caller may see. That choice is stable, so series do not come and go.</summary>
internal sealed class SaMetrics(Gateway gateway) : IMetricSource
{
    /// <summary>SAs in one request, behind which a change may have to wait.</summary>
    private const int Batch = 4096;

    public async Task WriteAsync(MetricWriter metrics, Grant? grant)
    {
        (List<Entry> sas, int all) = await gateway.ReadAsync(tables =>
        {
            var reach = new Reach(tables, grant);
            int count = grant is null ? tables.Count(EntryKind.Sa) : tables.All(EntryKind.Sa).Count(reach.Holds);
            int most = Math.Min(count, gateway.Settings.Metrics.MaxSas);
            return (tables.List(EntryKind.Sa, "", most, reach.Holds), count);
        });
        metrics.Gauge("sas_omitted", "SAs that have no metrics, because of metrics.maxSas.").Add(all - sas.Count);

        Metric state = metrics.Gauge("sa_state", "Always 1: the SA's state is in the label."),
            packets = metrics.Counter("sa_packets", "Packets passed."),
            bytes = metrics.Counter("sa_bytes", "Bytes passed."),
            drops = metrics.Counter("sa_dropped_packets", "Inbound packets dropped as replays or for a wrong ICV."),
            sequence = metrics.Gauge("sa_sequence_used_ratio",
                "The share of its sequence numbers that an outbound SA has used, unless they may roll over."),
            lifetime = metrics.Gauge("sa_lifetime_used_ratio",
                "The share of its hard lifetime that an SA has used, by the limit that is nearest.");
        foreach (Entry[] batch in sas.Chunk(Batch))
        {
            SaStatus[] statuses = await gateway.Dataplane.GetSasAsync(batch.Select(sa => sa.Id));
            foreach ((Sa sa, SaStatus status) in batch.Cast<Sa>().Zip(statuses))
            {
                if (status.Condition != SaCondition.Missing)
                    Write(sa, sa.Settings, status);
            }
        }

        void Write(Sa sa, SaSettings settings, SaStatus status)
        {
            (string, string)[] labels =
                [("sa", sa.Id), ("connection", sa.Connection), ("direction", Words.Directions[settings.Direction])];
            state.Add(1, [.. labels, ("state", Words.Conditions[status.Condition])]);
            packets.Add(status.Packets, labels);
            bytes.Add(status.Bytes, labels);
            if (settings.Direction == Direction.In)
            {
                drops.Add(status.ReplayDrops, [.. labels, ("reason", "replay")])
                    .Add(status.IntegrityDrops, [.. labels, ("reason", "integrity")]);
            }
            else if (settings.ReplayWindow != 0)
            {
                sequence.Add(Share(status.Sequence, settings.Esn ? ulong.MaxValue : uint.MaxValue), labels);
            }
            if (settings.Hard is var hard && hard != default)
            {
                lifetime.Add(Math.Max(Share(status.AgeSeconds, hard.Seconds),
                    Math.Max(Share(status.Bytes, hard.Bytes), Share(status.Packets, hard.Packets))), labels);
            }
        }
    }

    private static double Share(ulong used, ulong limit) => limit == 0 ? 0 : Math.Min(1, (double)used / limit);
}
