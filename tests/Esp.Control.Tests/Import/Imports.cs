using System.Text;

namespace Esp.Control.Tests;

/// <summary>A tunnel in the words of <c>ip xfrm</c>, to vary.</summary>
internal static class Imports
{
    public const string Outward = "src 198.18.1.1 dst 198.18.1.2 proto esp";
    public const string Inward = "src 198.18.1.2 dst 198.18.1.1 proto esp";
    public const string Gcm = $"aead 'rfc4106(gcm(aes))' 0x{Key} 128";
    public const string Sent = "src 198.18.0.0/24 dst 198.19.0.0/24", Received = "src 198.19.0.0/24 dst 198.18.0.0/24";

    /// <summary>Each part is added to the end of one command, or of a policy's options.</summary>
    public static string Script(string outState = Gcm, string inState = "", string outPolicy = "", string more = "") =>
        $"""
        ip xfrm state add {Outward} spi 0x1001 mode tunnel {outState}
        ip xfrm state add {Inward} spi 0x2001 mode tunnel replay-window 32 {Gcm.Replace("dead", "feed")} {inState}
        ip xfrm policy add {Sent} dir out {outPolicy} tmpl {Outward} mode tunnel
        ip xfrm policy add {Received} dir fwd tmpl {Inward} mode tunnel
        {more}
        """;

    public static XfrmImport Import(string text, bool mirror = false, bool legacy = false)
    {
        var import = new XfrmImport(
            [("in", Encoding.UTF8.GetBytes(text))], new ImportOptions(mirror, ImportCommand.DefaultSkip, legacy, []));
        Assert.Empty(ProblemsOf(ImportedFile.Compose(AGateway().ToJsonString(), import, legacy)));
        HoldsNoKey(string.Concat(import.Notes));
        return import;
    }

    /// <summary>The notes about single lines.</summary>
    public static string[] Remarks(this XfrmImport import) =>
        [.. import.Notes.Where(note => note.Line is not null).Select(note => $"{note}")];

    public static void Says(this XfrmImport import, string start, string words) => Assert.Contains(
        import.Remarks(), note => note.StartsWith(start, StringComparison.Ordinal) && note.Contains(words));

    public static string Actions(this XfrmImport import) =>
        string.Join(' ', import.Policies.Select(policy => policy["action"]));
}
