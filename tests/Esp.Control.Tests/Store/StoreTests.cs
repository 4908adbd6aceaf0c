using System.Text;
using Microsoft.Data.Sqlite;

namespace Esp.Control.Tests;

public sealed class StoreTests : IDisposable
{
    private readonly Scratch _scratch = new();
    private readonly Settings _settings;

    /// <summary>Each test starts from a store that version 1 wrote. That file must never be made anew.</summary>
    public StoreTests()
    {
        _settings = Accepted(AGateway($"'stateDirectory': '{_scratch.Folder}'")).Settings;
        foreach (string path in Directory.GetFiles(Repository.File("tests/Esp.Control.Tests/Store/version-1")))
            File.Copy(path, _scratch[Path.GetFileName(path)]);
    }

    public void Dispose() => _scratch.Dispose();

    [Fact]
    public void A_store_of_version_1_opens()
    {
        var stored = new StoredEntries(_settings);
        using Store store = Store.Open(_settings, stored.Take);
        Assert.Equal(["p", "a"], stored.Entries.Select(entry => entry.Id));
        Assert.EndsWith(Key, Meaning(stored.Entries[1]), StringComparison.OrdinalIgnoreCase);
        Assert.Equal("198.18.0.0/24", $"{stored.Entries[1].Origin.Grant?.Blocks}");
        Assert.Equal(Fingerprint.Of(Accepted(AGateway().With("policies", APolicy("'id': 'gone'"))).Entries[0]),
            BitConverter.ToUInt128(Assert.Single(stored.Deletions).Text.Span));
        Assert.Equal(new Facts(true, new(new(true, 100), new(true, 7))), store.Facts);
        HoldsNoKey(Encoding.Latin1.GetString(File.ReadAllBytes(_scratch["store.db"])));
    }

    [Theory]
    [InlineData("PRAGMA user_version = 2", "format version 2, and this esp reads up to 1")]
    [InlineData("UPDATE entries SET id = 'b' WHERE id = 'a'", "fails its check")]
    [InlineData("UPDATE entries SET grant_digest = ''", "fails its check")]
    [InlineData("UPDATE entries SET sealed = (SELECT sealed FROM entries WHERE id = 'a')", "fails its check")]
    [InlineData("UPDATE grants SET blocks = '0-ffffffff;'", "a grant is changed")]
    [InlineData("DELETE FROM entries WHERE id = 'p'", "entries are missing")]
    [InlineData("DELETE FROM header", "is damaged")]
    [InlineData("DROP TABLE entries", "is damaged")]
    [InlineData("PRAGMA user_version = 0", "is damaged")]
    public void A_store_that_was_changed_is_refused(string sql, string cause)
    {
        using (SqliteConnection database = Connect())
            database.Run(sql);
        Assert.Contains(cause, Refusal(_settings));
    }

    [Fact]
    public void Damage_anywhere_is_refused_in_one_line_or_does_no_harm()
    {
        byte[] whole = File.ReadAllBytes(_scratch["store.db"]);
        string[] expected = Read(_settings);
        int refused = 0;
        foreach (int at in Enumerable.Range(0, whole.Length)
            .Where(at => whole[at] != 0 && (at % 4096 < 110 || at % 13 == 0)))
        {
            byte[] damaged = [.. whole];
            damaged[at] ^= 0x14;
            File.WriteAllBytes(_scratch["store.db"], damaged);
            try
            {
                Assert.Equal(expected, Read(_settings));
            }
            catch (FailureException error)
            {
                refused++;
                Assert.DoesNotContain('\n', error.Message);
            }
        }
        Assert.NotEqual(0, refused);
    }

    [Fact]
    public void Later_steps_are_taken_once_and_keep_the_rows()
    {
        string[] steps = [.. Schema.Steps, "ALTER TABLE entries ADD COLUMN note TEXT"];
        using SqliteConnection database = Connect();
        Assert.Equal([1, steps.Length], [Schema.Migrate(database, steps), Schema.Migrate(database, steps)]);
        Assert.Equal(3L, database.Run("SELECT count(*) FROM entries WHERE note IS NULL"));
    }

    [Fact]
    public void The_master_key_is_sealed_in_place_and_then_needs_its_password()
    {
        string[] expected = Read(_settings);
        string plain = File.ReadAllText(_scratch["master.key"]).Trim();
        Settings locked = _settings with { MasterKey = _settings.MasterKey with { PasswordFile = _scratch["word"] } };
        File.WriteAllText(_scratch["word"], "open sesame\r\n", Encoding.Unicode);
        Assert.Equal(expected, Read(locked));
        Assert.DoesNotContain(plain, File.ReadAllText(_scratch["master.key"]));
        Assert.Contains("it is sealed", Refusal(_settings));

        Environment.SetEnvironmentVariable("CREDENTIALS_DIRECTORY", _scratch.Folder);
        Assert.Equal(expected, Read(_settings with { MasterKey = _settings.MasterKey with { Credential = "word" } }));
        File.WriteAllText(_scratch["word"], "open barley");
        Assert.Contains("wrong password", Refusal(locked));
    }

    [Fact]
    public void Another_master_key_or_none_opens_nothing()
    {
        File.WriteAllText(_scratch["master.key"], new string('7', 64));
        Assert.Contains("master key is the wrong one", Refusal(_settings));
        File.Delete(_scratch["master.key"]);
        Assert.Contains("is missing", Refusal(_settings));
        Assert.False(File.Exists(_scratch["master.key"]));
    }

    [Fact]
    public void A_store_of_version_1_shrinks_at_the_next_start_and_then_with_every_deletion()
    {
        string[] expected = Read(_settings);
        Assert.True(SizeAfterChurn() > 2 << 20);
        Assert.Equal(expected, Read(_settings));
        Assert.InRange(new FileInfo(_scratch["store.db"]).Length, 0, 64 << 10);
        Assert.InRange(SizeAfterChurn(), 0, 64 << 10);

        long SizeAfterChurn()
        {
            using Store store = Store.Open(_settings, _ => { });
            RowChanges adding = new(), deleting = new();
            adding.Added.AddRange(Enumerable.Range(0, 2000).Select(i =>
                new Row(EntryKind.Route, $"{i}", new Origin(Owner.Rest, null, 0, store.NextNumber()), new byte[1000])));
            deleting.Removed.AddRange(adding.Added.Select(row => row.Origin.Row));
            store.Commit(adding, store.Facts);
            store.Commit(deleting, store.Facts);
            return new FileInfo(_scratch["store.db"]).Length;
        }
    }

    private static string[] Read(Settings settings)
    {
        var stored = new StoredEntries(settings);
        using Store store = Store.Open(settings, stored.Take);
        return [.. stored.Entries.Select(Meaning), .. stored.Deletions.Select(row => row.Id), $"{store.Facts}"];
    }

    private static string Refusal(Settings settings) => Assert.Throws<FailureException>(() => Read(settings)).Message;

    private SqliteConnection Connect()
    {
        var database = new SqliteConnection($"Data Source={_scratch["store.db"]};Pooling=false");
        database.Open();
        return database;
    }
}
