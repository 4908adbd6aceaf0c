namespace Esp.Control;

/// <summary>Reads and writes the records of many SAs, in transactions that etcd takes, several at a time.</summary>
internal sealed class SaRecords(Etcd etcd, string node, long session)
{
    /// <summary>The most SAs for one call.</summary>
    public const int WaveSize = 8 * EtcdTransaction.BatchSize;

    private const int Attempts = 4;

    public Task ReadAsync(IEnumerable<SaClaim> wave, CancellationToken stop) => InBatchesAsync(wave, async batch =>
    {
        EtcdTransaction read = etcd.Begin();
        foreach (SaClaim claim in batch)
            read.Get(claim.Key);
        Learn(batch, await etcd.RunAsync(read, stop, isBulk: IsBulk(batch)));
    });

    /// <summary>Each claim then knows its record as it is, even where this fails for others.</summary>
    /// <param name="next">What to write in place of a claim's record; null leaves it. Asked again after a race.</param>
    public Task WriteAsync(IEnumerable<SaClaim> wave, Func<SaClaim, SaRecord?> next, CancellationToken stop) =>
        InBatchesAsync(wave, async batch =>
        {
            for (int attempt = 0; attempt < Attempts; attempt++)
            {
                (SaClaim Claim, SaRecord? Record)[] writes =
                    [.. batch.Select(claim => (claim, next(claim))).Where(write => write.Item2 is not null)];
                if (writes.Length == 0)
                    return;
                EtcdTransaction change = etcd.Begin().IfLeased(Roster.NodeKey(node), session);
                foreach ((SaClaim claim, SaRecord? record) in writes)
                    change.If(claim.Key, claim.Revision).Put(claim.Key, record).ElseGet(claim.Key);
                EtcdReply reply = await etcd.RunAsync(change, stop, isBulk: IsBulk(batch));
                if (reply.Succeeded)
                {
                    Array.ForEach(writes, write => write.Claim.Learn(write.Record, reply.Revision));
                    return;
                }
                Learn(writes.Select(write => write.Claim), reply);
            }
            throw new EtcdException("etcd takes no more of this node's writes, as when its lease has ended");
        });

    private static bool IsBulk(SaClaim[] batch) => batch.Length > EtcdTransaction.BatchSize / 4;

    private static Task InBatchesAsync(IEnumerable<SaClaim> wave, Func<SaClaim[], Task> step) =>
        Task.WhenAll(wave.Chunk(EtcdTransaction.BatchSize).Select(step));

    private static void Learn(IEnumerable<SaClaim> batch, EtcdReply reply)
    {
        Dictionary<string, EtcdValue> found = reply.Found.ToDictionary(stored => stored.Key);
        foreach (SaClaim claim in batch)
        {
            EtcdValue? stored = found.GetValueOrDefault(claim.Key);
            claim.Learn(stored?.As<SaRecord>(), stored?.Revision ?? 0);
        }
    }
}
