using System.Globalization;
using System.Text.RegularExpressions;

namespace Esp.Control;

/// <summary>The arguments of one <c>ip xfrm</c> command. Any word could be a key, so errors quote none.</summary>
internal sealed partial class XfrmWords(XfrmPlace place, IReadOnlyList<string> words)
{
    private int _next;
    private string _keyword = "";

    public XfrmPlace Place => place;

    public string? Peek => _next < words.Count ? words[_next] : null;

    /// <summary>Takes the next word if it is one of these.</summary>
    public string? Keyword(params ReadOnlySpan<string> choices) =>
        Peek is { } word && choices.Contains(word) ? _keyword = words[_next++] : null;

    public bool Take(params ReadOnlySpan<string> choices) => Keyword(choices) is not null;

    public string Word() => _next < words.Count ? words[_next++] : throw Wrong("more words");

    /// <summary>Like <c>ip</c>, takes the start of a word for the whole.</summary>
    public string Choice(params string[] choices)
    {
        string word = Word();
        return Array.Find(choices, choice => word != "" && choice.StartsWith(word, StringComparison.Ordinal))
            ?? throw Wrong($"one of {string.Join(", ", choices)}");
    }

    /// <summary>As C reads it: hexadecimal after 0x, and octal after 0.</summary>
    public ulong Number(ulong most = uint.MaxValue)
    {
        string word = Word();
        ulong? value = word switch
        {
            ['0', 'x' or 'X', .. var digits] =>
                ulong.TryParse(digits, NumberStyles.AllowHexSpecifier, null, out ulong hex) ? hex : null,
            ['0', _, ..] => word.Length < 22 && word.All(digit => digit is >= '0' and <= '7')
                ? Convert.ToUInt64(word, 8)
                : null,
            _ => ulong.TryParse(word, NumberStyles.None, null, out ulong plain) ? plain : null,
        };
        return value <= most ? value.Value : throw Wrong($"a number up to {most}");
    }

    /// <summary>Null for any address of either IP version.</summary>
    public Prefix? Prefix() => Word() is var word && word is "any" or "all" or "default" ? null
        : Addresses.ParsePrefix(word) ?? throw Wrong("an IP address or a prefix, written in full");

    public FailureException Wrong(string expected) => place.Failure($"\"{_keyword}\" must be followed by {expected}");

    /// <summary>Names the next word, as far as that is safe.</summary>
    public string Unknown() => $"esp does not know {Show(Peek ?? "")}";

    public static string Show(string word) => PlainName().IsMatch(word) ? $"\"{word}\"" : "one of its words";

    [GeneratedRegex(@"^([a-z_-]{2,15}|[a-z0-9]{3,10}\([a-z0-9_,()]{3,24}\))$")]
    private static partial Regex PlainName();
}
