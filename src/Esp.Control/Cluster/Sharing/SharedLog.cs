using System.Security.Cryptography;
using System.Text.Json;
using System.Text.Json.Serialization;

namespace Esp.Control;

/// <summary>An entry or a service group, as the log holds it.</summary>
/// <param name="Grant">As in <see cref="Control.Grant.Text"/>.</param>
/// <param name="Stamp">As in <see cref="Origin.Stamp"/>.</param>
/// <param name="Text">Its JSON as it was put; null deletes.</param>
internal sealed record SharedRow(string Kind, string Id, string? Grant, long Place, long Stamp, byte[]? Text)
{
    public static SharedRow Of(EntryKind kind, string id, Origin origin, byte[]? text) =>
        new(Words.Kinds[kind], id, origin.Grant?.Text, origin.Place, origin.Stamp, text);

    public static void Wipe(IEnumerable<SharedRow> rows)
    {
        foreach (SharedRow row in rows)
            CryptographicOperations.ZeroMemory(row.Text);
    }
}

/// <summary>Where the log ends.</summary>
/// <param name="Serial">Of the last commit, whose random <paramref name="Id"/> this is too.</param>
/// <param name="Base">The serial of the last commit that holds all rows. None before it is kept.</param>
/// <param name="LaterBytes">The size of the commits since that one.</param>
internal sealed record LogHead(
    Guid Cluster, long Serial, Guid Id, long LastPlace, long Base, long BaseBytes, long LaterBytes)
{
    public const string Key = Roster.Folder + "head";

    /// <summary>Of its key; 0 before the first commit.</summary>
    [JsonIgnore]
    public long Revision { get; init; }

    public static LogHead Before(Guid cluster) => new(cluster, 0, Guid.Empty, 0, 0, 0, 0);

    public static LogHead From(EtcdValue stored) => stored.As<LogHead>() with { Revision = stored.Revision };
}

/// <summary>What has changed from one head to another. Disposing wipes it.</summary>
/// <param name="IsWhole">All that is not among the rows is deleted.</param>
/// <param name="Rows">Each at most once, by their places.</param>
internal sealed record LogReading(LogHead After, LogHead Head, bool IsWhole, List<SharedRow> Rows) : IDisposable
{
    public void Dispose() => SharedRow.Wipe(Rows);
}

/// <summary>Another node has committed first, and nothing has changed.</summary>
internal sealed class OvertakenException() : FailureException("other nodes keep changing the entries; try again");

/// <summary>
/// The cluster's entries, as a log of commits. A commit counts from the one transaction that moves the head, and that
/// succeeds only from the head that its writer had read. So commits have one order, and each was judged against all
/// before it. A large one is laid down in parts first, which keeps it within etcd's limits and still all or none.
/// </summary>
internal sealed class SharedLog(Etcd etcd)
{
    private const int LongestInline = 16 << 10, PartBytes = 512 << 10, PageSize = 256;

    /// <summary>The log starts afresh once the later commits outweigh both this and the base.</summary>
    private const int LeastToFold = 256 << 10, BytesPerCommit = 256;

    /// <summary>Null if there is no cluster.</summary>
    public async Task<LogHead?> ReadHeadAsync(CancellationToken stop) =>
        (await etcd.RunAsync(etcd.Begin().Get(LogHead.Key), stop)).Found is [var head] ? LogHead.From(head) : null;

    public async Task<LogReading> ReadAsync(LogHead after, CancellationToken stop)
    {
        for (LogHead? failed = null; ;)
        {
            LogHead head = await ReadHeadAsync(stop) is { } found && found.Cluster == after.Cluster
                ? found
                : throw new FailureException("etcd does not hold the cluster that this node has joined");
            if (head == failed)
                throw new FailureException("commits are missing from the cluster's log in etcd");

            // The second serves a node that is behind the base, and one whose etcd has been set back.
            if ((await TryReadAsync(after, head, isWhole: false, stop)
                ?? await TryReadAsync(after, head, isWhole: true, stop)) is { } reading)
                return reading;
            failed = head;
        }
    }

    /// <summary>Gives the new head.</summary>
    /// <exception cref="OvertakenException"/>
    /// <exception cref="EtcdException">The commit may have been made.</exception>
    public async Task<LogHead> CommitAsync(LogHead after, List<SharedRow> rows, CancellationToken stop)
    {
        LogHead head = after with
        {
            Serial = after.Serial + 1,
            Id = Guid.NewGuid(),
            LastPlace = rows.Select(row => row.Place).Append(after.LastPlace).Max(),
            LaterBytes = after.LaterBytes + BytesPerCommit + SizeOf(rows),
        };
        if (after.Serial > 0 && head.LaterBytes <= Math.Max(after.BaseBytes, LeastToFold))
            return await WriteAsync(after, head, rows, stop);
        using LogReading all = after.Serial == 0
            ? new(after, after, IsWhole: true, [])
            : await TryReadAsync(after, after, isWhole: true, stop) ?? throw new OvertakenException();
        rows = [.. Fold([.. all.Rows, .. rows]).Where(row => row.Text is not null)];
        head = head with { Base = head.Serial, BaseBytes = SizeOf(rows), LaterBytes = 0 };
        return await WriteAsync(after, head, rows, stop);
    }

    private static long SizeOf(List<SharedRow> rows) => rows.Sum(row => (long)row.Id.Length + (row.Text?.Length ?? 0));

    private static string CommitKey(long serial) => $"log/{serial:x16}";

    private static string PartsOf(long serial, Guid id) => $"parts/{serial:x16}/{id:N}/";

    /// <summary>Keeps the last row of each id, and wipes the others.</summary>
    private static List<SharedRow> Fold(List<SharedRow> rows)
    {
        Dictionary<(string, string), SharedRow> last = [];
        foreach (SharedRow row in rows)
        {
            if (last.TryGetValue((row.Kind, row.Id), out SharedRow? earlier))
                CryptographicOperations.ZeroMemory(earlier.Text);
            last[(row.Kind, row.Id)] = row;
        }
        return [.. last.Values.OrderBy(row => row.Place)];
    }

    /// <summary>Null unless an unbroken chain of commits leads to the head.</summary>
    private async Task<LogReading?> TryReadAsync(LogHead after, LogHead head, bool isWhole, CancellationToken stop)
    {
        if (!isWhole && after.Serial < head.Base)
            return null;
        (long serial, Guid? last) = isWhole ? (head.Base, (Guid?)null) : (after.Serial + 1, after.Id);
        List<SharedRow> rows = [];
        while (serial <= head.Serial)
        {
            EtcdReply page = await etcd.RunAsync(etcd.Begin()
                .Get(CommitKey(serial), CommitKey(head.Serial + 1), PageSize), stop, isBulk: true);
            if (page.Found.Count == 0)
                return null;
            foreach (EtcdValue stored in page.Found)
            {
                Commit commit = stored.As<Commit>();
                if (stored.Key != CommitKey(serial) || commit.Parent != (last ?? commit.Parent)
                    || (commit.Rows ?? await ReadPartsAsync(serial, commit, stop)) is not { } text)
                    return null;
                rows.AddRange(JsonSerializer.Deserialize<SharedRow[]>(text)!);
                CryptographicOperations.ZeroMemory(text);
                (serial, last) = (serial + 1, commit.Id);
            }
        }
        return last == head.Id ? new LogReading(after, head, isWhole, Fold(rows)) : null;
    }

    private async Task<byte[]?> ReadPartsAsync(long serial, Commit commit, CancellationToken stop)
    {
        byte[] text = new byte[commit.Length];
        for (int at = 0; at < text.Length; at += PartBytes)
        {
            EtcdTransaction read = etcd.Begin().Get($"{PartsOf(serial, commit.Id)}{at:x8}");
            if ((await etcd.RunAsync(read, stop, isBulk: true)).Found is not [var stored])
                return null;
            byte[] part = stored.Open();
            part.CopyTo(text, at);
            CryptographicOperations.ZeroMemory(part);
        }
        return text;
    }

    private async Task<LogHead> WriteAsync(LogHead after, LogHead head, List<SharedRow> rows, CancellationToken stop)
    {
        byte[] text = JsonSerializer.SerializeToUtf8Bytes(rows);
        try
        {
            bool isInline = text.Length <= LongestInline;
            string key = CommitKey(head.Serial), parts = PartsOf(head.Serial, head.Id);
            for (int at = 0; !isInline && at < text.Length; at += PartBytes)
            {
                EtcdTransaction part = etcd.Begin().If(LogHead.Key, after.Revision)
                    .PutBytes($"{parts}{at:x8}", text.AsSpan(at, Math.Min(PartBytes, text.Length - at)));
                if (!(await etcd.RunAsync(part, stop, isBulk: true)).Succeeded)
                    break;
            }
            EtcdTransaction commit = etcd.Begin().If(LogHead.Key, after.Revision).Put(LogHead.Key, head)
                .Put(key, new Commit(head.Id, after.Id, text.Length, isInline ? text : null)).ElseGet(key);
            if (head.Base == head.Serial)
                commit.Delete(CommitKey(0), key).Delete("parts/", $"parts/{head.Serial:x16}");
            if (await RunCommitAsync(commit, head.Id, stop) is { } revision)
                return head with { Revision = revision };
            if (!isInline)
                await etcd.RunAsync(etcd.Begin().Delete(parts, Keyspace.EndOf(parts)), stop);
            throw new OvertakenException();
        }
        finally
        {
            CryptographicOperations.ZeroMemory(text);
        }
    }

    /// <summary>The revision at which it was made; null if it surely was not.</summary>
    private async Task<long?> RunCommitAsync(EtcdTransaction commit, Guid id, CancellationToken stop)
    {
        try
        {
            return await etcd.RunAsync(commit, stop) switch
            {
                { Succeeded: true } reply => reply.Revision,
                { Found: [var made] } => made.As<Commit>().Id == id ? made.Revision : null,
                { WasRepeated: false } => null,
                _ => throw new EtcdException("etcd's answer was lost"),
            };
        }
        catch (EtcdException error)
        {
            throw new EtcdException($"it is not known whether the change was made; {error.Message}");
        }
    }

    /// <param name="Rows">Their JSON, of so many bytes as <paramref name="Length"/>; null if it is in parts.</param>
    private sealed record Commit(Guid Id, Guid Parent, int Length, byte[]? Rows);
}
