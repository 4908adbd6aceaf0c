namespace Esp.Control;

/// <summary>A column of a <see cref="TextTable"/>. Its heading has no spaces, so that awk can count fields.</summary>
internal sealed record Column(string Heading)
{
    /// <summary>Aligned to the right.</summary>
    public bool IsNumber { get; init; }

    /// <summary>
    /// 0 for a column that always stays. Of the others, the highest gives way first for lack of room.
    /// </summary>
    public int Spare { get; init; }

    /// <summary>Left out of a terminal if no row fills it.</summary>
    public bool IsRare { get; init; }

    public static implicit operator Column(string heading) => new(heading);
}

/// <summary>
/// Aligned columns, one line a row. No cell is ever cut: a terminal loses spare columns instead. A pipe gets every
/// column, and a dash for an empty cell.
/// </summary>
internal sealed class TextTable(params Column[] columns)
{
    private const string Gap = "  ", Empty = "-";

    private readonly List<string[]> _rows = [];

    /// <summary>Null for a pipe or a file.</summary>
    public static int? TerminalWidth => Console.IsOutputRedirected || Console.WindowWidth <= 0
        ? null
        : Console.WindowWidth;

    /// <summary>Takes anything that prints, such as JSON values, and escapes control characters.</summary>
    public void Add(params object?[] cells) =>
        _rows.Add([.. cells.Select(cell => $"{cell}" is { Length: > 0 } text ? SafeText.Escape(text) : Empty)]);

    /// <summary>Writes to standard output, and returns the headings that had no room.</summary>
    public string[] Write(bool wide = false)
    {
        using var output = new StreamWriter(Console.OpenStandardOutput());
        return Write(output, wide ? null : TerminalWidth);
    }

    public string[] Write(TextWriter output, int? width)
    {
        int[] widths = [.. columns.Select((column, at) =>
            _rows.Select(row => row[at].Length).Append(column.Heading.Length).Max())];
        List<int> filled = [.. Enumerable.Range(0, columns.Length)
            .Where(at => width is null || !columns[at].IsRare || _rows.Exists(row => row[at] != Empty))];
        List<int> shown = [.. filled.Where(at => columns[at].Spare == 0)];
        foreach (int spare in filled.Except(shown).OrderBy(at => columns[at].Spare).ToArray())
        {
            if (width is null || shown.Sum(at => widths[at] + Gap.Length) + widths[spare] <= width)
                shown.Add(spare);
        }
        shown.Sort();

        foreach (string[] row in _rows.Prepend([.. columns.Select(column => column.Heading)]))
        {
            output.WriteLine(string.Join(Gap, shown.Select(at =>
                columns[at].IsNumber ? row[at].PadLeft(widths[at]) : row[at].PadRight(widths[at]))).TrimEnd());
        }
        return [.. filled.Except(shown).Select(at => columns[at].Heading)];
    }
}
