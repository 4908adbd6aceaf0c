using System.Text;

namespace Esp.Control;

/// <summary>The audit log on disk: the file, and one older file beside it whose name ends in ".1".</summary>
internal sealed class AuditFile : IDisposable
{
    private readonly AuditSettings _settings;
    private readonly Action<string> _warn;
    private readonly string _target;
    private FileStream? _file;
    private bool _failing;

    private AuditFile(AuditSettings settings, Action<string> warn)
    {
        (_settings, _warn) = (settings, warn);
        Directory.CreateDirectory(Path.GetDirectoryName(settings.File)!);
        _file = PrivateFile.Open(settings.File, FileMode.OpenOrCreate);
        _target = _file.CanSeek && File.ResolveLinkTarget(settings.File, returnFinalTarget: true) is { } linked
            ? linked.FullName
            : settings.File;
    }

    public static AuditFile Open(AuditSettings settings, Action<string> warn) =>
        FailureException.Guard($"audit.file: cannot write {settings.File}", () => new AuditFile(settings, warn));

    /// <summary>Never throws: a full disk loses the line, and is reported once until writing works again.</summary>
    public void Append(string json)
    {
        byte[] line = Encoding.UTF8.GetBytes(json + "\n");
        try
        {
            _file ??= OpenFile();
            if (_file.CanSeek && _file.Length + line.Length > _settings.MaxFileBytes)
            {
                Dispose();

                // Never the link itself, which could be /dev/stdout.
                File.Move(_target, _target + ".1", overwrite: true);
                _file = OpenFile();
            }
            WriteWhole(_file, line);
            _failing = false;
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            if (!_failing)
                _warn($"cannot write {_settings.File}, so events are lost: {FailureException.Reason(error)}");
            _failing = true;
            Dispose();
        }
    }

    public void Dispose()
    {
        _file?.Dispose();
        _file = null;
    }

    private static void WriteWhole(FileStream file, byte[] line)
    {
        // The end is looked up each time, since logrotate may have cut the file.
        long end = file.CanSeek ? file.Seek(0, SeekOrigin.End) : 0;
        try
        {
            file.Write(line);
        }
        catch (IOException) when (file.CanSeek && file.Length > end)
        {
            file.SetLength(end); // Half a line would spoil the next one too.
            throw;
        }
    }

    private FileStream OpenFile() => PrivateFile.Open(_target, FileMode.OpenOrCreate);
}
