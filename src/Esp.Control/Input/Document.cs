using System.Security.Cryptography;
using System.Text.Json;

namespace Esp.Control;

/// <summary>One fault in a file or a request.</summary>
/// <param name="Field">A path such as <c>sas[2].encryption.key</c>; empty for the text as a whole.</param>
/// <param name="Line">From 1; null where the fault is not in a text.</param>
/// <param name="Detail">The cause. It never repeats a value that could be a key.</param>
internal sealed record Problem(string Field, int? Line, string Detail)
{
    public override string ToString() => Field.Length == 0 ? Detail : $"{Field}: {Detail}";
}

/// <summary>A JSON text, and the problems found while reading it. Disposing wipes the text, which holds keys.</summary>
internal sealed class Document : IDisposable
{
    public const int MaxListedProblems = 100;

    public static readonly JsonReaderOptions Syntax = new()
    {
        CommentHandling = JsonCommentHandling.Skip,
        AllowTrailingCommas = true,
        MaxDepth = 16,
    };

    private readonly Memory<byte> _text;
    private readonly List<Problem> _problems = [];

    /// <summary>Takes over <paramref name="bytes"/>, in any Unicode encoding.</summary>
    public Document(Memory<byte> bytes)
    {
        _text = Encodings.ToUtf8(bytes);
        Root = FindRoot();
    }

    /// <summary>Null if the text is not JSON.</summary>
    public Field? Root { get; }

    public ReadOnlySpan<byte> Text => _text.Span;

    public Memory<byte> Memory => _text;

    /// <summary>Counts also those beyond <see cref="MaxListedProblems"/>.</summary>
    public int ProblemCount { get; private set; }

    /// <summary>Whether the next problem will only be counted, so that no work should go into its wording.</summary>
    public bool IsListFull => ProblemCount >= MaxListedProblems;

    public IReadOnlyList<Problem> Problems => [.. _problems.OrderBy(problem => problem.Line)];

    public void Report(string path, int offset, string cause)
    {
        if (++ProblemCount <= MaxListedProblems)
            _problems.Add(new Problem(path, Text[..offset].Count((byte)'\n') + 1, cause));
    }

    /// <summary>Counts a problem once the list is full.</summary>
    public void CountUnlisted() => ProblemCount++;

    public void Dispose() => CryptographicOperations.ZeroMemory(_text.Span);

    private Field? FindRoot()
    {
        if (Text.Trim(" \t\r\n"u8).IsEmpty)
        {
            Report("", 0, "there is nothing to read; expected a JSON object");
            return null;
        }
        try
        {
            var reader = new Utf8JsonReader(Text, Syntax);
            reader.Read();
            Field root = Field.Root(this, ref reader);
            reader.Read(); // Throws if anything but comments follows.
            return root;
        }
        catch (JsonException error)
        {
            ProblemCount++;
            _problems.Add(new Problem("", (int)(error.LineNumber ?? 0) + 1,
                $"not valid JSON at column {error.BytePositionInLine + 1}: {Explain(error.Message)}"));
            return null;
        }
    }

    // The library's own messages quote the input, which may be a key that lacks its quotation marks.
    private static string Explain(string message) => message switch
    {
        _ when message.Contains("maximum configured depth") => "it is nested too deeply",
        _ when message.Contains("invalid after a single JSON value") => "more text follows the closing brace",
        _ when message.Contains("end of data") || message.Contains("depth to be zero") => "the text ends too early",
        _ when message.Contains("invalid after a value") => "expected a comma or a closing bracket before this",
        _ when message.Contains("start of a property name") => "expected a field name in straight double quotes",
        _ when message.Contains("after a property name") => "expected a colon",
        _ when message.Contains("JSON string") => "a string is not closed, has a wrong escape, or is not UTF-8",
        _ when message.Contains("without a matching open") => "this bracket does not match the open one",
        _ => "expected a value; text and hexadecimal need straight double quotes",
    };
}
