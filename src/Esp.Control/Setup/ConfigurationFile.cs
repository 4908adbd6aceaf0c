namespace Esp.Control;

/// <summary>What the commands that write or look for a configuration agree on.</summary>
internal static class ConfigurationFile
{
    public const string DefaultPath = "/etc/esp/esp.json";

    public static bool IsTaken(string path) =>
        FileStatus.Of(path) is { IsRegular: true } && !WholeFile.IsStandardOutput(path);

    public static void RefuseToReplace(string path, bool isForced)
    {
        if (!isForced && IsTaken(path))
            throw new FailureException($"{path} exists already; name another file, or replace it with --force");
    }
}
