using Spectre.Console;
using Spectre.Console.Rendering;
using static Esp.Control.TopTables;

namespace Esp.Control;

/// <summary>The live view of <c>esp top</c>: the latest rates and their history, laid out for any window.</summary>
internal sealed class TopPicture(string place)
{
    private const int MaxHistory = 512, CoreWidth = 38;

    /// <summary>Null for an interval without an answer.</summary>
    private readonly List<PacketRates?> _history = [];

    private Rates? _rates;
    private string? _fault = "measuring";

    public void Add(Rates? rates, string? fault)
    {
        (_rates, _fault) = (rates, fault is null ? null : $"waiting for the gateway: {fault}");
        _history.Add(rates?.PacketsPerSecond);
        if (_history.Count > MaxHistory)
            _history.RemoveAt(0);
    }

    public IRenderable Draw(int width, int height, bool unicode)
    {
        string title = _rates is null ? ""
            : $"{_rates.Time.ToLocalTime():HH:mm:ss}  {Terminal.Counted(_rates.Sas, "SA")}  ";
        List<IRenderable> parts =
        [
            Line($"esp top  {title}q quits  {SafeText.Escape(place)}", width, new Style(decoration: Decoration.Bold)),
            Graphs(width, Math.Clamp(height / 8, 1, 8), unicode, out int graphLines),
        ];
        if (_rates is not { } rates)
            return new Rows([.. parts, new Text(_fault!, new Style(Color.Yellow))]);

        // The drops get up to half of the lines that are left, and the SAs the rest.
        int columns = Math.Max(1, (width + 2) / (CoreWidth + 2));
        CoreRates[][] cores = [.. rates.Cores.OrderByDescending(core => core.Load).Take(columns * (1 + (height / 8)))
            .OrderBy(core => core.Core).Chunk(columns)];
        int left = Math.Max(2, height - 1 - graphLines - rates.Ports.Length - cores.Length - 7);
        int drops = Math.Min(rates.Drops.Length, Math.Max((left + 1) / 2, left - rates.BusiestSas.Length));
        parts.AddRange(Table(Ports(rates), width, int.MaxValue,
            row => !rates.Ports[row].LinkUp || rates.Ports[row].MissedPerSecond > 0));
        parts.Add(Heading(cores.Sum(row => row.Length) < rates.Cores.Length ? "BUSIEST CORES" : "CORE LOAD", width));
        parts.AddRange(cores.Select(row => new Markup(string.Join("  ", row.Select(core => Gauge(core, unicode))))));
        parts.Add(new Text(" "));
        parts.AddRange(Table(Sas(rates), width, left - drops, _ => false));
        parts.AddRange(Table(Drops(rates), width, drops, row => rates.Drops[row].PacketsPerSecond > 0));
        return new Rows(parts);
    }

    private static Text Line(string text, int width, Style style) =>
        new(text.Length > width ? text[..(width - 1)] + "~" : text, style);

    private static Text Heading(string text, int width) =>
        Line(text.PadRight(width), width, new Style(decoration: Decoration.Invert));

    private static IEnumerable<IRenderable> Table(TextTable table, int width, int most, Func<int, bool> isBad)
    {
        using var text = new StringWriter();
        table.Write(text, width);
        string[] lines = text.ToString().TrimEnd().Split('\n');
        return
        [
            Heading(lines[0], width),
            .. lines[1..].Take(most)
                .Select((line, row) => Line(line, width, isBad(row) ? new(Color.Red) : Style.Plain)),
            new Text(" "),
        ];
    }

    private static string Gauge(CoreRates core, bool unicode)
    {
        const int Cells = 17;
        int filled = (int)Math.Round(core.Load * Cells);
        string color = core.Load >= 0.9 ? "red" : core.Load >= 0.7 ? "yellow" : "green";
        return $"{core.Core,-4} [{color}]{new string(unicode ? '█' : '#', filled)}[/]"
            + $"[grey]{new string(unicode ? '·' : '.', Cells - filled)}[/] {Percent(core.Load),4} "
            + $"{Scaled(core.PacketsPerSecond),6} pps";
    }

    private Grid Graphs(int width, int rows, bool unicode, out int lines)
    {
        const int Frame = 2;
        int inner = Math.Max(1, (width / 3) - Frame);
        lines = rows + 1 + Frame;
        var grid = new Grid();
        for (int i = 0; i < 3; i++)
            grid.AddColumn(new GridColumn { Width = inner + Frame, Padding = new Padding(0) });
        return grid.AddRow(Graph("encrypted", Color.Green, all => all.Encrypted),
            Graph("decrypted", Color.Aqua, all => all.Decrypted), Graph("dropped", Color.Red, all => all.Dropped));

        Panel Graph(string name, Color color, Func<PacketRates, double> read)
        {
            double[] values = [.. _history.TakeLast(inner).Select(all => all is null ? 0 : read(all))];
            double peak = values.Append(0).Max();
            string levels = unicode ? " ▁▂▃▄▅▆▇█" : " ...:::##";
            int[] eighths = [.. values.Select(value => (int)Math.Ceiling(value / Math.Max(peak, 1) * rows * 8))];
            IEnumerable<Text> bars = Enumerable.Range(0, rows).Reverse().Select(row => new Text(
                string.Concat(eighths.Select(top => levels[Math.Clamp(top - (row * 8), 0, 8)])).PadLeft(inner),
                new Style(color)));
            string now = _rates is null ? "-" : Scaled(values[^1]);
            return new Panel(new Rows([Line($"{now} pps, peak {Scaled(peak)}", inner, Style.Plain), .. bars]))
            {
                Header = new PanelHeader($" {name} "),
                Padding = new Padding(0),
                Border = unicode ? BoxBorder.Square : BoxBorder.Ascii,
                Expand = true,
            };
        }
    }
}
