using Esp.Core;

namespace Esp.Control;

/// <summary><c>esp decrypt</c> and <c>esp encrypt</c>.</summary>
internal sealed record CaptureCommand(CaptureMode Mode, string ConfigPath, string InputPath, string OutputPath)
{
    private const int BufferBytes = 1 << 16;

    public int Run(bool json)
    {
        CaptureSummary summary = FailureException.Guard($"cannot turn {InputPath} into {OutputPath}", Convert);
        foreach (string warning in summary.Warnings)
            Terminal.Warn($"warning: {warning}");

        // A pipe to the next tool must carry nothing but the capture.
        bool piped = FileStatus.Of(OutputPath) is { } output && output == FileStatus.Of("/dev/stdout")
            && output != FileStatus.Of("/dev/null");
        (piped ? Console.Error : Console.Out).WriteLine(json ? Terminal.Json(summary) : Describe(summary));
        return ExitCode.Success;
    }

    private CaptureSummary Convert()
    {
        bool decrypts = Mode == CaptureMode.Decrypt;
        Configuration configuration = Configuration.Load(ConfigPath, decrypts ? Purpose.Decrypt : Purpose.Encrypt);
        IEnumerable<Entry> entries = decrypts
            ? CaptureEntries.ToDecrypt(configuration.Entries)
            : CaptureEntries.ToEncrypt(configuration.Entries);
        if (FileStatus.Of(OutputPath) is { IsRegular: true } existing
            && (existing == FileStatus.Of(InputPath) || existing == FileStatus.Of(ConfigPath)))
        {
            throw new FailureException($"{OutputPath} is one of the input files; name another for the output");
        }

        using FileStream input = FailureException.Guard($"cannot read {InputPath}", () => Directory.Exists(InputPath)
            ? throw new IOException("it is a directory")
            : new FileStream(InputPath, FileMode.Open, FileAccess.Read, FileShare.ReadWrite, BufferBytes));
        CaptureReader reader = FailureException.Guard($"cannot read {InputPath}", () => CaptureReader.Open(input));
        using var output =
            new BufferedStream(FailureException.Guard($"cannot write {OutputPath}", Create), BufferBytes);
        using var progress = new Progress(input);
        bool pcapng = OutputPath.EndsWith(".pcapng", StringComparison.OrdinalIgnoreCase);
        return CaptureJob.Run(Mode, configuration.Settings.Dataplane.Crypto, entries, reader,
            () => new CaptureWriter(output, pcapng, reader.HasNanoseconds), progress.Show);
    }

    // Clear text is as secret as the keys, also where the file is there already with wider rights.
    private FileStream Create()
    {
        if (FileStatus.Of(OutputPath) is { IsRegular: true })
            File.SetUnixFileMode(OutputPath, PrivateFile.Mode);
        return PrivateFile.Open(OutputPath, FileMode.Create);
    }

    private string Describe(CaptureSummary summary)
    {
        List<(string Name, ulong Count, string Meaning)> rows =
        [
            ("bypassed", summary.Bypassed, "Written in the clear, as a policy says."),
            ("dummies", summary.Dummies, "Dummy packets carry nothing."),
            ("keepalives", summary.Keepalives, "NAT keepalives carry nothing."),
            .. DropInfo.All.Select(drop => (drop.Name, summary.Drops[drop.Name],
                drop.Reason == DropReason.NotForUs ? "It is not ESP." : drop.Description)),
        ];
        return $"Read {Terminal.Counted(summary.Frames, "frame")}, "
            + $"and wrote {Terminal.Counted(summary.Written, "packet")} to {OutputPath}."
            + string.Concat(rows.Where(row => row.Count > 0)
                .Select(row => $"\n{row.Count,11:N0}  {row.Name,-18} {row.Meaning}"));
    }
}
