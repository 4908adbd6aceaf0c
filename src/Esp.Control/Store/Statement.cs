using Microsoft.Data.Sqlite;
using SQLitePCL;

namespace Esp.Control;

/// <summary>SQL to run for each row. <see cref="SqliteCommand"/> would bind by name, and make a reader.</summary>
internal sealed class Statement : IDisposable
{
    private readonly sqlite3 _database;
    private readonly sqlite3_stmt _statement;
    private int _bound;

    public Statement(SqliteConnection database, string sql)
    {
        _database = database.Handle!;
        Check(raw.sqlite3_prepare_v2(_database, sql, out _statement));
    }

    public Statement With(long value) => Check(raw.sqlite3_bind_int64(_statement, ++_bound, value));

    public Statement With(string value) => Check(raw.sqlite3_bind_text(_statement, ++_bound, value));

    public Statement With(byte[] value) => Check(raw.sqlite3_bind_blob(_statement, ++_bound, value));

    public void Run()
    {
        _bound = 0;
        Check(raw.sqlite3_step(_statement));
        Check(raw.sqlite3_reset(_statement));
    }

    public void Dispose() => _statement.Dispose();

    private Statement Check(int result)
    {
        SqliteException.ThrowExceptionForRC(result, _database);
        return this;
    }
}
