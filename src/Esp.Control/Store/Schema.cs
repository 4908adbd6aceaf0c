using Microsoft.Data.Sqlite;

namespace Esp.Control;

/// <summary>The store's tables, and the way from each version of them to the next.</summary>
internal static class Schema
{
    /// <summary>"esps", in SQLite's application id.</summary>
    private const int Application = 0x65737073;

    /// <summary>Step n leads from version n to n + 1. Add steps, and never change one.</summary>
    public static readonly IReadOnlyList<string> Steps =
    [
        $"""
        PRAGMA application_id = {Application};
        CREATE TABLE header (sealed BLOB NOT NULL) STRICT;
        CREATE TABLE grants (digest TEXT PRIMARY KEY, blocks TEXT NOT NULL) STRICT;
        CREATE TABLE entries (number INTEGER PRIMARY KEY, kind TEXT NOT NULL, id TEXT NOT NULL, owner TEXT NOT NULL,
            place INTEGER NOT NULL, grant_digest TEXT NOT NULL, sealed BLOB NOT NULL) STRICT;
        """,
    ];

    /// <summary>Takes the steps that are due, within the caller's transaction. Gives the version before.</summary>
    public static long Migrate(SqliteConnection database, IReadOnlyList<string> steps)
    {
        long version = (long)database.Run("PRAGMA user_version")!;
        if (version < 0 || (version > 0 && (long)database.Run("PRAGMA application_id")! != Application))
            throw new InvalidDataException("it is another program's database");
        if (version > steps.Count)
        {
            throw new FailureException($"the store {database.DataSource} has format version {version}, and this esp "
                + $"reads up to {steps.Count}; run the later esp that wrote it");
        }
        for (int step = (int)version; step < steps.Count; step++)
            database.Run($"{steps[step]}; PRAGMA user_version = {step + 1}");
        return version;
    }

    /// <summary>Runs SQL with values for $0, $1 and so on, and gives the first result.</summary>
    public static object? Run(this SqliteConnection database, string sql, params object[] values)
    {
        using SqliteCommand command = database.CreateCommand();
        command.CommandText = sql;
        for (int i = 0; i < values.Length; i++)
            command.Parameters.AddWithValue($"${i}", values[i]);
        return command.ExecuteScalar();
    }
}
