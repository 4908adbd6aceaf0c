using System.Text.Json;

namespace Esp.Control;

internal static class ExitCode
{
    public const int Success = 0, Failure = 1, WrongCall = 2;
}

/// <summary>How commands speak.</summary>
internal static class Terminal
{
    public static void Warn(string line) => Log(Console.Error, $"esp: {line}");

    /// <summary>For what is allowed, but is probably a mistake.</summary>
    public static void WarnOfEach(IEnumerable<string>? warnings)
    {
        foreach (string warning in warnings ?? [])
            Warn($"warning: {warning}");
    }

    /// <summary>For a running gateway's news.</summary>
    public static void Say(string line) => Log(Console.Out, line);

    public static string Json(object report) => JsonSerializer.Serialize(report, Output.Json);

    public static void WriteJson(object report) => Console.WriteLine(Json(report));

    /// <summary>For a command that writes a file. A pipe to the next tool must carry nothing but the content.</summary>
    public static void Report(string target, bool json, object report, string line) =>
        (WholeFile.IsStandardOutput(target) ? Console.Error : Console.Out).WriteLine(json ? Json(report) : line);

    public static string Counted(long count, string one, string? many = null) =>
        $"{count:N0} {(count == 1 ? one : many ?? one + "s")}";

    private static void Log(TextWriter writer, string line)
    {
        try
        {
            writer.WriteLine(line);
        }
        catch (IOException)
        {
            // A full disk under the log, or a terminal that has hung up, must not stop the gateway.
        }
    }
}
