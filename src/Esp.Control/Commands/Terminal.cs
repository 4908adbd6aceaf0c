using System.Text.Json;

namespace Esp.Control;

internal static class ExitCode
{
    public const int Success = 0, Failure = 1, WrongCall = 2;
}

/// <summary>How commands speak.</summary>
internal static class Terminal
{
    public static void Warn(string line) => Console.Error.WriteLine($"esp: {line}");

    public static string Json(object report) => JsonSerializer.Serialize(report, Output.Json);

    public static void WriteJson(object report) => Console.WriteLine(Json(report));

    public static string Counted(long count, string one, string? many = null) =>
        $"{count:N0} {(count == 1 ? one : many ?? one + "s")}";
}
