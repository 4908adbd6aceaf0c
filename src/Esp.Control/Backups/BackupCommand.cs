using System.CommandLine;
using System.Security.Cryptography;
using Esp.Core;

namespace Esp.Control;

/// <summary><c>esp backup</c>. It reads the state directory, so that no key has to cross the API.</summary>
internal static class BackupCommand
{
    public static Command Create(Option<string> config, Option<bool> json)
    {
        Argument<string> output = Symbols.FileArgument<string>("OUT", "The sealed file to write");
        var command = new Command("backup", "Seal a gateway's configuration, entries and counters into one file")
        {
            output, config, json,
        };
        var secrets = new SecretOptions(command, seals: true);
        command.SetAction(call =>
        {
            (string path, string target) = (call.GetRequiredValue(config), call.GetRequiredValue(output));
            (byte[] text, Configuration file) = WholeFile.Read(path, Configuration.MaxFileBytes,
                bytes => (bytes.ToArray(), Configuration.Parse(bytes, path)));
            RefuseClusterNode(file.Settings);
            WholeFile.RefuseToReplace(target, secrets.Paths(call)
                .Concat([path, file.Settings.MasterKey.File, Store.PathIn(file.Settings.StateDirectory)]));
            WholeFile.Write(target, secrets.Seal(call, Backup.Format, Take(text, file)));
            CryptographicOperations.ZeroMemory(text);
            Terminal.Report(target, call.GetValue(json), new { Ok = true, Counts = Census.Of(file) },
                $"Backed up {Census.Of(file)} as {target}.");
        });
        return command;
    }

    public static void RefuseClusterNode(Settings settings)
    {
        if (settings.Cluster is not null)
            throw new FailureException("a cluster's entries and counters are in etcd; see \"Clusters\" in the manual");
    }

    /// <summary>Each SA's furthest record.</summary>
    /// <exception cref="IOException">The file is damaged.</exception>
    public static Dictionary<UInt128, StateRecord> ReadRecords(string directory) =>
        StateRecords.Load(directory, out _).Where(record => record.Identity != 0).GroupBy(record => record.Identity)
            .ToDictionary(records => records.Key, records => records.MaxBy(record => record.Sequence));

    private static Backup Take(byte[] text, Configuration file)
    {
        string directory = file.Settings.StateDirectory;
        List<BackupRow> rows = [];
        var stored = new StoredEntries(file.Settings);
        Facts facts;
        using (Store store = Store.Open(file.Settings, isOwner: false, take: row =>
        {
            rows.Add(new BackupRow(row.KindWord, row.Id, Words.Owners[row.Origin.Owner],
                row.Origin.Grant?.Text, row.Origin.Place, row.Text.ToArray()));
            stored.Take(row);
        }))
        {
            facts = store.Facts;
        }
        new Ownership(file.Tables).Merge(stored);
        LostState.RefuseIfCountersAreLost(directory, facts);
        Dictionary<UInt128, StateRecord> records =
            FailureException.Guard("cannot back up", () => ReadSteadily(directory));
        return new Backup(DateTimeOffset.UtcNow, text, [.. rows], facts.Audit,
            [.. file.Tables.All(EntryKind.Sa).Cast<Sa>().Select(sa => ProgressOf(sa, records))]);
    }

    // A running dataplane rewrites records in place, so one reading may catch half of one.
    private static Dictionary<UInt128, StateRecord> ReadSteadily(string directory)
    {
        for (int attempt = 1; ; attempt++)
        {
            try
            {
                return ReadRecords(directory);
            }
            catch (IOException) when (attempt < 5)
            {
                Thread.Sleep(50);
            }
        }
    }

    /// <summary>An SA without a record has not started yet, but the original may go on to use it.</summary>
    private static SaProgress ProgressOf(Sa sa, Dictionary<UInt128, StateRecord> records)
    {
        UInt128 identity = sa.Identity;
        StateRecord record = records.GetValueOrDefault(identity,
            new StateRecord { Sequence = sa.Sequence, CreatedUnixSeconds = DateTimeOffset.UtcNow.ToUnixTimeSeconds() });
        ulong last = sa.Settings switch
        {
            { Direction: Direction.In } => 0,
            { Esn: false, ReplayWindow: > 0 } => uint.MaxValue,
            _ => ulong.MaxValue,
        };
        return new SaProgress(identity, record.Sequence, last, sa.Settings.Esn, record.Packets, record.Bytes,
            record.CreatedUnixSeconds, record.AgeSeconds);
    }
}
