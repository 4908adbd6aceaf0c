using System.Net.Sockets;
using Esp.Core;

namespace Esp.Control;

/// <summary>
/// Makes a stopped gateway a node. Its store then names the cluster, and it cannot run on its own again: it would use
/// SAs whose counters have moved on elsewhere.
/// </summary>
internal static class Enrollment
{
    /// <summary>The cluster that a gateway which is about to run belongs to, if any.</summary>
    public static Guid? Check(Configuration file, Facts facts)
    {
        string directory = file.Settings.StateDirectory;
        if (file.Settings.Cluster is null)
        {
            return facts.Cluster is null ? null : throw new FailureException($"{directory} is a cluster node's, and "
                + "the file has no \"cluster\"; to run alone, start from an empty state directory with new keys");
        }
        if (!facts.IsEnrolled)
            throw new FailureException("this gateway is no node yet; run esp cluster init or esp cluster join");
        RefuseEntries(file);
        return facts.Cluster;
    }

    /// <summary>Nodes whose files differed would not agree on what a change means.</summary>
    public static void RefuseEntries(Configuration file)
    {
        if (file.Tables.All().Any(entry => entry.Origin.Owner == Owner.File))
        {
            throw new FailureException("a cluster keeps its entries in etcd; take sas, policies, routes and neighbors "
                + "out of the file. Only esp cluster init carries counters over: SAs that you put again need new keys");
        }
    }

    /// <summary>Founds a cluster with this gateway's entries, counters and IVs. If cut short, run it again.</summary>
    public static async Task<Census> FoundAsync(string path)
    {
        (byte[] text, Configuration file) = WholeFile.Read(path, Configuration.MaxFileBytes,
            bytes => (bytes.ToArray(), Configuration.Parse(bytes, path)));
        using var source = new Document(text);
        Settings settings = file.Settings;
        using StateDirectory state = TakeStopped(settings);
        LostState.RefuseIfStoreIsLost(settings.StateDirectory);
        var stored = new StoredEntries(settings);
        List<Row> rows = [];
        using Store store = Store.Open(settings, row =>
        {
            rows.Add(row with { Text = row.Text.ToArray() });
            stored.Take(row);
        });
        LostState.RefuseIfCountersAreLost(settings.StateDirectory, store.Facts);
        rows.AddRange(new Ownership(file.Tables).Merge(stored).Rows.Added);
        using var etcd = new Etcd(settings);
        var log = new SharedLog(etcd);
        var moved = new RowChanges();
        moved.Removed.AddRange(rows.Where(row => !row.IsDocument).Select(row => row.Origin)
            .Where(origin => origin is { Row: not 0, Owner: Owner.Rest or Owner.File }).Select(origin => origin.Row));

        LogHead? head = await log.ReadHeadAsync(default);
        if (head is not null && (head.Cluster != store.Facts.Cluster || store.Facts.IsEnrolled))
            throw Exists(settings);
        if (head is null)
        {
            // The counters of a cluster that has gone are lost, so its SAs must not come back out of the file.
            if (store.Facts.IsEnrolled)
                throw new FailureException($"{settings.StateDirectory} belongs to a cluster that etcd lacks");
            List<Entry> entries = [.. file.Tables.All().Where(entry => entry.Origin.Owner is Owner.File or Owner.Rest)];
            await MoveCountersAsync(etcd, settings, entries.OfType<Sa>());
            await MoveIvsAsync(etcd, settings);
            store.Commit(new RowChanges(), store.Facts with { Cluster = Guid.NewGuid() });
            List<SharedRow> shared = RowsOf(entries, file, source, rows);
            await log.CommitAsync(LogHead.Before(store.Facts.Cluster!.Value), shared, default);
            SharedRow.Wipe(shared);
        }
        await RegisterAsync(etcd, settings);
        store.Commit(moved, store.Facts with { IsEnrolled = true });
        return Census.Of(file);
    }

    /// <summary>Gives what the cluster holds.</summary>
    public static async Task<Census> JoinAsync(string path)
    {
        Configuration file = Configuration.Load(path);
        Settings settings = file.Settings;
        using StateDirectory state = TakeStopped(settings);
        RefuseEntries(file);
        if (!Path.Exists(settings.MasterKey.File))
            throw new FailureException($"first copy the cluster's master key to {settings.MasterKey.File}");
        using var etcd = new Etcd(settings);
        var log = new SharedLog(etcd);
        LogHead head = await log.ReadHeadAsync(default) ?? throw new FailureException(
            $"etcd has no cluster named {settings.Cluster!.Name}; run esp cluster init on the first node");
        using LogReading reading = await log.ReadAsync(LogHead.Before(head.Cluster), default);
        using var entries = new Transaction(
            file.Tables, SharedChanges.Of(reading, file.Tables, ServiceGroups.None, settings).Changes);
        if ((await etcd.RunAsync(etcd.Begin().Get(Roster.NodeKey(settings.Cluster!.Node)), default)).Found.Count > 0)
            throw new FailureException($"a node named {settings.Cluster.Node} is running; give this one another name");

        var stored = new StoredEntries(settings);
        using Store store = Store.Open(settings, stored.Take);
        if (stored.Entries.Exists(entry => entry.Origin.Owner == Owner.Rest))
        {
            throw new FailureException($"{settings.StateDirectory} has entries of its own, which would be lost; "
                + "delete them, or join with an empty state directory");
        }
        if (!store.Facts.IsEnrolled && ReadCounters(settings).Count > 0)
        {
            throw new FailureException($"{settings.StateDirectory} has the counters of SAs, which would be lost; "
                + "join with an empty state directory, and never use those SAs' keys again");
        }
        await MoveIvsAsync(etcd, settings);
        await RegisterAsync(etcd, settings);
        store.Commit(new RowChanges(), store.Facts with { Cluster = head.Cluster, IsEnrolled = true });
        return Census.Of(file);
    }

    private static FailureException Exists(Settings settings) =>
        new($"etcd has a cluster named {settings.Cluster!.Name} already; use esp cluster join, or another name");

    private static StateDirectory TakeStopped(Settings settings)
    {
        if (settings.Cluster is null)
            throw new FailureException("the file has no \"cluster\"; see \"Clusters\" in the manual");
        StateDirectory state = StateDirectory.Take(settings.StateDirectory);

        // It would go on counting, with no fence, beside the cluster.
        using Socket? dataplane =
            FailureException.Guard("cannot look for a dataplane", state.DataplaneSocket.TryConnect);
        if (dataplane is null)
            return state;
        state.Dispose();
        throw new FailureException($"a dataplane is still running on {settings.StateDirectory}; send it SIGTERM first");
    }

    private static List<SharedRow> RowsOf(List<Entry> entries, Configuration file, Document source, List<Row> rows)
    {
        Dictionary<(Owner, EntryKind, string), Memory<byte>> texts = [];
        foreach ((Entry entry, Field item) in file.Entries.Zip(Tables.Order.SelectMany(kind => ItemsOf(source, kind))))
            texts[(Owner.File, entry.Kind, entry.Id)] = item.Memory;
        foreach (Row row in rows.Where(row => !row.IsDocument && row.Origin.Owner == Owner.Rest))
            texts[(Owner.Rest, row.Kind, row.Id)] = row.Text;
        long stamp = Replica.NewStamp();
        return entries.ConvertAll(entry => SharedRow.Of(entry.Kind, entry.Id, entry.Origin with { Stamp = stamp },
            texts[(entry.Origin.Owner, entry.Kind, entry.Id)].ToArray()));
    }

    // The file is known to be valid, so that its other fields are reported as unknown does no harm.
    private static List<Field> ItemsOf(Document source, EntryKind kind) =>
        source.Root!.Object(Words.Kinds[kind])[Words.Kinds[kind]]?.List() ?? [];

    private static Dictionary<UInt128, StateRecord> ReadCounters(Settings settings) =>
        FailureException.Guard("cannot read the counters", () => BackupCommand.ReadRecords(settings.StateDirectory));

    private static async Task MoveCountersAsync(Etcd etcd, Settings settings, IEnumerable<Sa> sas)
    {
        Dictionary<UInt128, StateRecord> known = ReadCounters(settings);
        foreach (IGrouping<string, StateRecord>[] batch in sas.Where(sa => known.ContainsKey(sa.Identity))
            .GroupBy(sa => SaRecord.KeyOf(sa, etcd.Keyspace), sa => known[sa.Identity])
            .Chunk(EtcdTransaction.BatchSize))
        {
            EtcdTransaction change = etcd.Begin().If(LogHead.Key, 0);
            foreach (IGrouping<string, StateRecord> twins in batch)
            {
                StateRecord last = twins.MaxBy(record => record.Sequence);
                change.Put(twins.Key, new SaRecord(last.Sequence, last.Packets, last.Bytes, last.CreatedUnixSeconds));
            }
            if (!(await etcd.RunAsync(change, default, isBulk: true)).Succeeded)
                throw Exists(settings);
        }
    }

    private static async Task MoveIvsAsync(Etcd etcd, Settings settings)
    {
        using IvLedger ledger =
            FailureException.Guard("cannot read the IVs", () => new IvLedger(settings.StateDirectory));
        await new IvRanges(etcd).ImportAsync(ledger.Ranges, default);
    }

    private static Task<EtcdReply> RegisterAsync(Etcd etcd, Settings settings)
    {
        string key = Roster.MemberKey(settings.Cluster!.Node);
        return etcd.RunAsync(etcd.Begin().If(key, 0).Put(key, new MemberRecord(IsDrained: false)), default);
    }
}
