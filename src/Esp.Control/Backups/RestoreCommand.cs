using System.CommandLine;
using System.Globalization;
using System.Net.Sockets;
using System.Security.Cryptography;
using Esp.Core;

namespace Esp.Control;

/// <summary><c>esp restore</c>. Until all is checked, nothing is written.</summary>
internal static class RestoreCommand
{
    /// <summary>A peer infers the high half of an extended number only across a jump of less than 2³².</summary>
    public const ulong Skip = 1 << 30, SkipWithEsn = 1UL << 31;

    public static Command Create(Option<string> config, Option<bool> json)
    {
        Argument<string> input = Symbols.FileArgument<string>("IN", "What esp backup has written");
        var force = new Option<bool>("--force") { Description = "Replace a store that is there" };
        var newSas = new Option<bool>("--new-sas")
        {
            Description = "The SAs that neither the backup nor the state directory knows have unused keys",
        };
        Option<ulong?> skip = Symbols.Value<ulong>("--skip", "N",
            $"Sequence numbers to leave out on each outbound SA; {Skip} by default, and {SkipWithEsn} with ESN",
            "a positive number",
            text => ulong.TryParse(text, NumberStyles.None, null, out ulong count) && count > 0 ? count : null);
        var command = new Command("restore", "Make a stopped gateway's state that of a backup")
        {
            input, config, force, newSas, skip, json,
        };
        var secrets = new SecretOptions(command, seals: false);
        command.SetAction(call =>
        {
            Backup backup = secrets.Open<Backup>(call, Backup.Format, call.GetRequiredValue(input));
            (Census census, int exhausted) = Restore(backup, call.GetRequiredValue(config),
                call.GetValue(force), call.GetValue(newSas), call.GetValue(skip));
            if (exhausted > 0)
                Terminal.Warn($"warning: {Terminal.Counted(exhausted, "outbound SA")} ran out of numbers; rekey");
            Console.WriteLine(call.GetValue(json)
                ? Terminal.Json(new { Ok = true, backup.Time, Counts = census, Exhausted = exhausted })
                : $"Restored {census}, as of {backup.Time.UtcDateTime:s}Z. Change the keys soon.");
        });
        return command;
    }

    private static (Census, int Exhausted) Restore(Backup backup, string path, bool force, bool newSas, ulong? skip)
    {
        bool hasFile = Path.Exists(path);
        Configuration file = hasFile ? Configuration.Load(path) : Configuration.Parse([.. backup.Configuration], path);
        (Settings settings, string directory) = (file.Settings, file.Settings.StateDirectory);
        BackupCommand.RefuseClusterNode(settings);
        Row[] rows = FailureException.Guard("cannot restore", () => backup.Rows.Select(ToRow).ToArray());
        var stored = new StoredEntries(settings);
        foreach (Row row in rows)
            stored.Take(row with { Text = row.Text.ToArray() });
        new Ownership(file.Tables).Merge(stored);

        using StateDirectory state = StateDirectory.Take(directory);
        using (Socket? dataplane = FailureException.Guard("cannot restore", state.DataplaneSocket.TryConnect))
        {
            if (dataplane is not null)
                throw new FailureException($"a dataplane is still running on {directory}; send it SIGTERM first");
        }
        if (Store.Exists(directory) && !force)
            throw new FailureException($"{directory} has a store already; give --force to replace it");
        Dictionary<UInt128, StateRecord> known =
            FailureException.Guard("cannot restore", () => BackupCommand.ReadRecords(directory));
        if (!newSas)
            RefuseUnknownSas(file.Tables, backup, known);
        CryptographicOperations.ZeroMemory(MasterKey.Load(settings.MasterKey, mayWrite: true, isNeeded: false));
        if (!hasFile)
            WholeFile.Write(path, backup.Configuration, replace: false);
        // Counters first: were the store there without them, its SAs would count from the start.
        int exhausted =
            FailureException.Guard("cannot restore", () => WriteCounters(directory, known, backup.Sas, skip));
        FailureException.Guard("cannot restore", () => WriteStore(settings, rows, backup));
        return (Census.Of(file), exhausted);
    }

    /// <summary>An SA that is newer than the backup may have been in use, and nothing says how far it came.</summary>
    private static void RefuseUnknownSas(Tables tables, Backup backup, Dictionary<UInt128, StateRecord> known)
    {
        const int MostNamed = 20;
        HashSet<UInt128> identities = [.. backup.Sas.Select(sa => sa.Identity), .. known.Keys];
        string[] ids = [.. tables.All(EntryKind.Sa).Cast<Sa>().Where(sa => !identities.Contains(sa.Identity))
            .Select(sa => sa.Id).Order(StringComparer.Ordinal)];
        if (ids.Length == 0)
            return;
        throw new FailureException("neither the backup nor the state directory has the counters of "
            + $"{Terminal.Counted(ids.Length, "SA")}, which would count from the start and accept old packets: "
            + string.Join(", ", ids.Take(MostNamed).Select(id => $"\"{SafeText.Show(id)}\""))
            + (ids.Length > MostNamed ? $" and {ids.Length - MostNamed} more" : "")
            + "; give each a key that was never used, and restore with --new-sas");
    }

    private static Row ToRow(BackupRow row) => Row.Of(row.Kind, row.Id,
        new Origin(Words.Owners.Parse(row.Owner), row.Grant is null ? null : Grant.Parse(row.Grant), row.Place, 0),
        row.Text);

    /// <summary>What the directory knows already is never set back.</summary>
    private static int WriteCounters(
        string directory, Dictionary<UInt128, StateRecord> known, SaProgress[] sas, ulong? skip)
    {
        int exhausted = 0;
        foreach (SaProgress sa in sas)
        {
            StateRecord here = known.GetValueOrDefault(sa.Identity);
            ulong sequence = Math.Max(sa.Sequence, here.Sequence);
            if (sequence < sa.LastUsable)
                sequence += Math.Min(skip ?? (sa.Esn ? SkipWithEsn : Skip), sa.LastUsable - sequence);
            exhausted += sa.LastUsable != 0 && sequence >= sa.LastUsable ? 1 : 0;
            known[sa.Identity] = new StateRecord
            {
                Identity = sa.Identity,
                Sequence = sequence,
                Packets = Math.Max(sa.Packets, here.Packets),
                Bytes = Math.Max(sa.Bytes, here.Bytes),
                CreatedUnixSeconds = sa.CreatedUnixSeconds,
                AgeSeconds = Math.Max(sa.AgeSeconds, here.AgeSeconds),
            };
        }
        using var records = new StateRecords(directory);
        foreach (StateRecord record in known.Values)
            records.Set(records.Take(), record);
        // Under a new run's name, so that no live state of the last run takes precedence.
        records.Create(new RunId(Libc.Random(), Libc.Random()));
        return exhausted;
    }

    /// <summary>Made aside and then moved, so that a crash cannot leave an empty store that looks whole.</summary>
    private static int WriteStore(Settings settings, Row[] rows, Backup backup)
    {
        string draft = Path.Combine(settings.StateDirectory, "restoring"), path = Store.PathIn(settings.StateDirectory);
        if (Directory.Exists(draft))
            Directory.Delete(draft, recursive: true);
        Directory.CreateDirectory(draft);
        using (Store store = Store.Open(settings with { StateDirectory = draft }, _ => { }))
        {
            store.NumberAfter(rows.Select(row => row.Origin.Place).DefaultIfEmpty().Max());
            var changes = new RowChanges();
            changes.Added.AddRange(
                rows.Select(row => row with { Origin = row.Origin with { Row = store.NextNumber() } }));
            store.Commit(changes, new Facts(backup.Sas.Length > 0, backup.Audit));
        }
        // The old store's journal would be rolled back into the new one.
        File.Delete(path + "-journal");
        File.Move(Store.PathIn(draft), path, overwrite: true);
        Directory.Delete(draft, recursive: true);
        StateDirectory.Sync(settings.StateDirectory);
        return rows.Length;
    }
}
