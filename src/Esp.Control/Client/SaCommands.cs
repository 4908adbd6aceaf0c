using System.CommandLine;
using System.Text.Json.Nodes;

namespace Esp.Control;

/// <summary><c>esp sa</c>.</summary>
internal static class SaCommands
{
    private static readonly string[] Headings =
        ["ID", "DIR", "SPI", "DESTINATION", "ALGORITHM", "STATE", "PACKETS", "RUNS ON", "NOT OFFLOADED BECAUSE"];

    public static Command Create(Option<bool> json)
    {
        var list = new Command("list", "Show each SA, where its cipher runs, and why") { json };
        var api = new ApiOptions(list);
        list.SetAction(async (call, _) =>
        {
            using ApiClient client = api.Connect(call);
            List<JsonNode> sas = await client.ListAsync("sas").ToListAsync(CancellationToken.None);
            if (call.GetValue(json))
                Terminal.WriteJson(new { Ok = true, Items = sas });
            else
                WriteTable([Headings, .. sas.Select(Row)]);
            return ExitCode.Success;
        });
        return new Command("sa", "The SAs of a running gateway") { list };
    }

    private static string[] Row(JsonNode sa)
    {
        string algorithms = $"{sa["encryption"]?["algorithm"]}"
            + (sa["integrity"]?["algorithm"] is { } integrity ? $"+{integrity}" : "");
        object?[] cells =
        [
            sa["id"], sa["direction"], sa["spi"], sa["destination"] ?? "any", algorithms, sa["state"],
            sa["counters"]?["packets"], sa["engine"], sa["fallback"],
        ];
        return [.. cells.Select(cell => SafeText.Escape($"{cell}"))];
    }

    /// <summary>Leaves out a column that has only its heading.</summary>
    private static void WriteTable(string[][] rows)
    {
        (int Index, int Width)[] columns = [.. Enumerable.Range(0, Headings.Length)
            .Where(index => index < Headings.Length - 1 || rows.Skip(1).Any(row => row[index].Length > 0))
            .Select(index => (index, rows.Max(row => row[index].Length)))];
        using var output = new StreamWriter(Console.OpenStandardOutput());
        foreach (string[] row in rows)
            output.WriteLine(string.Join("  ", columns.Select(at => row[at.Index].PadRight(at.Width))).TrimEnd());
    }
}
