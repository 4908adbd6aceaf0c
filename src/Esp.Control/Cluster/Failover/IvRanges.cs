using Esp.Core;

namespace Esp.Control;

/// <summary>
/// The cluster's ledger of IVs: a key for each range that any node has had. A range goes to the one transaction that
/// makes its key, so no two nodes share one, whichever SAs and sender IDs they use it with.
/// </summary>
internal sealed class IvRanges(Etcd etcd)
{
    private const int Candidates = 32;

    /// <summary>Gives the dataplane's workers the ranges that they lack.</summary>
    public async Task SupplyAsync(DataplaneClient dataplane, CancellationToken stop)
    {
        IvNeed need = (await dataplane.GetAsync<IvNeed>(Request.SupplyIvs))[0];
        ulong[] ranges = await Task.WhenAll(Enumerable.Repeat(IvSpace.Whole, need.Ranges)
            .Concat(Enumerable.Repeat(IvSpace.UnderSenderId, need.SenderRanges))
            .Select(space => ReserveAsync(space, stop)));
        if (ranges.Length > 0)
            await dataplane.SendAsync(Request.SupplyIvs, DataplaneClient.Bytes(ranges));
    }

    /// <summary>Enters the ranges that a gateway has used on its own.</summary>
    public async Task ImportAsync(IEnumerable<ulong> ranges, CancellationToken stop)
    {
        foreach (ulong[] batch in ranges.Distinct().Chunk(EtcdTransaction.BatchSize))
        {
            await etcd.RunAsync(
                batch.Aggregate(etcd.Begin(), (all, range) => all.PutBytes(KeyOf(range), [])), stop, isBulk: true);
        }
    }

    private static string KeyOf(ulong range) => $"ivs/{range:x16}";

    /// <summary>Only once a family is nearly used up, all candidates are taken; the oldest then serves again.</summary>
    private async Task<ulong> ReserveAsync(IvSpace space, CancellationToken stop)
    {
        while (true)
        {
            ulong[] candidates = [.. Enumerable.Range(0, Candidates).Select(_ => space.RandomRange()).Distinct()];
            EtcdReply reply =
                await etcd.RunAsync(candidates.Aggregate(etcd.Begin(), (all, each) => all.Get(KeyOf(each))), stop);
            Dictionary<string, long> taken = reply.Found.ToDictionary(stored => stored.Key, stored => stored.Revision);
            ulong range = candidates.MinBy(each => taken.GetValueOrDefault(KeyOf(each)));
            string key = KeyOf(range);
            if ((await etcd.RunAsync(etcd.Begin().If(key, taken.GetValueOrDefault(key)).PutBytes(key, []), stop))
                .Succeeded)
                return range;
        }
    }
}
