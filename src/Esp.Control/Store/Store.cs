using System.Globalization;
using System.Text;
using System.Text.Json;
using Microsoft.Data.Sqlite;

namespace Esp.Control;

/// <summary>The disk did not take a change, and nothing has changed.</summary>
internal sealed class StoreFailureException(string message) : FailureException(message);

/// <summary>
/// What REST has acknowledged, in SQLite. Every row is sealed and bound to its columns, and a sealed header sums up
/// which rows there are, so that a lost discard policy cannot go unnoticed. One thread at a time.
/// </summary>
internal sealed class Store : IDisposable
{
    public const string FileName = "store.db";

    private const int Corrupt = 11, NotADatabase = 26, GeneralError = 1;

    private readonly SqliteConnection _database;
    private readonly RowCipher _cipher;
    private Header _header = new(0, 0, 0, new Facts());
    private byte[] _sealedHeader = [];
    private long _lastNumber;

    private Store(string path, RowCipher cipher)
    {
        _cipher = cipher;
        _database = new SqliteConnection(new SqliteConnectionStringBuilder
        {
            DataSource = path,
            Mode = SqliteOpenMode.ReadWrite,
            Pooling = false,
        }.ToString());
    }

    public Facts Facts => _header.Facts;

    /// <summary>How many rows have been added or deleted, even by changes that then failed.</summary>
    public long RowsWritten { get; private set; }

    /// <summary>Keys the ETags, so that they tell nothing about an SA's keys.</summary>
    public byte[] TagKey => field ??= _cipher.Derive("esp etags 1"u8);

    public static string PathIn(string directory) => Path.Combine(directory, FileName);

    public static bool Exists(string directory) => new FileInfo(PathIn(directory)) is { Exists: true, Length: > 0 };

    /// <summary>Makes the store if there is none, checks it, and hands over each row in the order of writing.</summary>
    /// <param name="isOwner">False beside a gateway that may be running: then nothing is written.</param>
    public static Store Open(Settings settings, Action<Row> take, bool isOwner = true)
    {
        string path = PathIn(settings.StateDirectory);
        bool exists = Exists(settings.StateDirectory);
        if (!exists && !isOwner)
            throw new FailureException($"there is no store at {path}: the gateway has not run yet");
        var store = new Store(path, new RowCipher(MasterKey.Load(settings.MasterKey, isOwner, isNeeded: exists)));
        try
        {
            // SQLite would let everybody read the file. Its journal takes the same mode.
            if (!exists)
                FailureException.Guard($"cannot write {path}", () => PrivateFile.Open(path, FileMode.Create)).Dispose();
            store.Load(take, isOwner);
            if (!exists)
                StateDirectory.Sync(settings.StateDirectory);
            return store;
        }
        catch (Exception error)
        {
            store.Dispose();
            if (error is InvalidDataException or InvalidOperationException or InvalidCastException or FormatException
                or SqliteException { SqliteErrorCode: Corrupt or NotADatabase or GeneralError })
            {
                throw new FailureException($"the store {path} is damaged: {Reason(error)}; "
                    + "see \"Damaged state\" in the manual");
            }
            if (error is SqliteException)
                throw new FailureException($"cannot open the store {path}: {Reason(error)}");
            throw;
        }
    }

    /// <summary>A number for a new row. It also serves as a place after all others.</summary>
    public long NextNumber() => ++_lastNumber;

    public void NumberAfter(long number) => _lastNumber = Math.Max(_lastNumber, number);

    /// <summary>Returns once the changes are on the disk.</summary>
    /// <exception cref="StoreFailureException"/>
    public void Commit(RowChanges changes, Facts facts)
    {
        if (changes.Added.Count + changes.Removed.Count == 0 && facts == Facts)
            return;
        var header = new Header(_lastNumber, _header.Count + changes.Added.Count - changes.Removed.Count,
            changes.Removed.Concat(changes.Added.Select(row => row.Origin.Row)).Aggregate(_header.Sum, Toggle), facts);
        byte[] sealedHeader = Seal(header);
        try
        {
            using SqliteTransaction transaction = _database.BeginTransaction();
            // A commit that was reported as failed may still have reached the disk, and the sums would then be wrong.
            if (_database.Run("UPDATE header SET sealed = $0 WHERE sealed = $1 RETURNING 1",
                sealedHeader, _sealedHeader) is null)
            {
                throw new StoreFailureException("the store is not as esp left it; restart esp run");
            }
            Write(changes);
            transaction.Commit();
        }
        catch (SqliteException error)
        {
            throw new StoreFailureException($"cannot write the store, so nothing has changed: {Reason(error)}");
        }
        (_header, _sealedHeader) = (header, sealedHeader);
    }

    public void Dispose()
    {
        _database.Dispose();
        _cipher.Dispose();
    }

    private static string Reason(Exception error) => error switch
    {
        SqliteException sqlite => SQLitePCL.raw.sqlite3_errstr(sqlite.SqliteErrorCode).utf8_to_string(),
        InvalidDataException => error.Message,
        _ => "a column has the wrong type",
    };

    /// <summary>Adds a row's number to a sum, or takes it out. The mixing is SplitMix64's.</summary>
    private static ulong Toggle(ulong sum, long number)
    {
        ulong mixed = (ulong)number * 0x9E3779B97F4A7C15;
        mixed = (mixed ^ (mixed >> 30)) * 0xBF58476D1CE4E5B9;
        mixed = (mixed ^ (mixed >> 27)) * 0x94D049BB133111EB;
        return sum ^ mixed ^ (mixed >> 31);
    }

    // No column holds a slash.
    private static byte[] Label(long number, string kind, string id, string owner, long place, string grant) =>
        Encoding.UTF8.GetBytes(
            string.Create(CultureInfo.InvariantCulture, $"{number}/{kind}/{id}/{owner}/{place}/{grant}"));

    private byte[] Seal(Header header) => _cipher.Seal(JsonSerializer.SerializeToUtf8Bytes(header), "header"u8);

    private void Load(Action<Row> take, bool isOwner)
    {
        _database.Open();
        // Not a write-ahead log: damage to one looks like a power cut, and would lose acknowledged changes in silence.
        _database.Run("PRAGMA journal_mode = TRUNCATE; PRAGMA synchronous = FULL; PRAGMA secure_delete = ON");
        // A new store gives back the pages that deletions free. Only a VACUUM teaches an existing one to.
        if (isOwner && (long)_database.Run("PRAGMA auto_vacuum")! == 0)
            _database.Run("PRAGMA auto_vacuum = FULL");
        using SqliteTransaction transaction = _database.BeginTransaction(deferred: true);
        if (Schema.Migrate(_database, Schema.Steps) == 0)
            _database.Run("INSERT INTO header VALUES ($0)", Seal(_header));
        _sealedHeader = _database.Run("SELECT sealed FROM header") as byte[] ?? [];
        _header = JsonSerializer.Deserialize<Header>(_cipher.Open(_sealedHeader, "header"u8)
            ?? throw new InvalidDataException("its header fails its check, unless the master key is the wrong one"))!;
        _lastNumber = _header.LastNumber;
        (long count, ulong sum) = (0, 0);
        foreach (Row row in ReadRows())
        {
            (count, sum) = (count + 1, Toggle(sum, row.Origin.Row));
            take(row);
        }
        if ((count, sum) != (_header.Count, _header.Sum))
            throw new InvalidDataException("entries are missing from it, or deleted ones are back");
        if (!isOwner)
            return;
        transaction.Commit();
        GiveRoomBack();
    }

    /// <summary>It rewrites the store only if at least a quarter of it, and a mebibyte, is unused.</summary>
    private void GiveRoomBack()
    {
        const int LeastFreePages = 256;
        try
        {
            _database.Run("DELETE FROM grants WHERE digest NOT IN (SELECT grant_digest FROM entries)");
            if ((long)_database.Run("PRAGMA freelist_count")!
                >= Math.Max(LeastFreePages, (long)_database.Run("PRAGMA page_count")! / 4))
            {
                _database.Run("VACUUM");
            }
        }
        catch (SqliteException error)
        {
            Terminal.Warn($"warning: cannot shrink the store {_database.DataSource}: {Reason(error)}");
        }
    }

    private IEnumerable<Row> ReadRows()
    {
        Dictionary<string, Grant?> grants = new() { [""] = null };
        using SqliteCommand select = _database.CreateCommand();
        select.CommandText = "SELECT number, kind, id, owner, place, grant_digest, sealed FROM entries ORDER BY number";
        using SqliteDataReader row = select.ExecuteReader();
        while (row.Read())
        {
            (long number, long place) = (row.GetInt64(0), row.GetInt64(4));
            (string kind, string id, string owner, string digest) =
                (row.GetString(1), row.GetString(2), row.GetString(3), row.GetString(5));
            byte[] text = _cipher.Open(row.GetFieldValue<byte[]>(6), Label(number, kind, id, owner, place, digest))
                ?? throw new InvalidDataException($"row {number} fails its check");
            if (!grants.TryGetValue(digest, out Grant? grant))
            {
                object? blocks = _database.Run("SELECT blocks FROM grants WHERE digest = $0", digest);
                grant = Grant.Parse(blocks as string ?? "");
                grants[digest] = grant.Digest == digest ? grant : throw new InvalidDataException("a grant is changed");
            }
            var origin = new Origin(Words.Owners.Parse(owner), grant, place, number);
            yield return Row.Of(kind, id, origin, text);
        }
    }

    private void Write(RowChanges changes)
    {
        using var delete = new Statement(_database, "DELETE FROM entries WHERE number = ?");
        foreach (long number in changes.Removed)
        {
            delete.With(number).Run();
            RowsWritten++;
        }
        foreach (Grant grant in changes.Added.Select(row => row.Origin.Grant).OfType<Grant>().Distinct())
            _database.Run("INSERT OR IGNORE INTO grants VALUES ($0, $1)", grant.Digest, grant.Text);
        using var insert = new Statement(_database, "INSERT INTO entries VALUES (?, ?, ?, ?, ?, ?, ?)");
        foreach (Row row in changes.Added)
        {
            (long number, long place) = (row.Origin.Row, row.Origin.Place);
            (string kind, string owner) = (row.KindWord, Words.Owners[row.Origin.Owner]);
            string digest = row.Origin.Grant?.Digest ?? "";
            insert.With(number).With(kind).With(row.Id).With(owner).With(place).With(digest)
                .With(_cipher.Seal(row.Text.Span, Label(number, kind, row.Id, owner, place, digest))).Run();
            RowsWritten++;
        }
    }

    /// <summary>Stored as JSON, so the names of its fields are part of the format.</summary>
    private sealed record Header(long LastNumber, long Count, ulong Sum, Facts Facts);
}
