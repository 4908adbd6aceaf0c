using System.Text;
using System.Text.RegularExpressions;

namespace Esp.Control;

/// <param name="Words">With quotes removed and variables filled in.</param>
/// <param name="IsKnown">False if a word depends on what only running the script would tell.</param>
/// <param name="IsFallback">Whether it follows <c>||</c>.</param>
internal sealed record ShellCommand(XfrmPlace Place, List<string> Words, bool IsKnown, bool IsFallback);

/// <summary>Splits a shell script into plain commands. It knows quotes and variables, and runs nothing.</summary>
internal sealed partial class ShellLexer(string text, string file)
{
    private const char Unknown = '\0';

    /// <summary>Variables made of each other can double with each line, so what they fill in has a bound.</summary>
    private const int FreeCharacters = 1 << 20, CharactersPerCharacter = 16;

    private readonly Dictionary<string, string> _variables = [];
    private readonly StringBuilder _word = new();
    private List<string> _words = [];
    private bool _inWord, _isAssignment;
    private long _filledIn;
    private int _at, _line = 1, _counted;

    public IEnumerable<ShellCommand> Commands()
    {
        for (bool isFallback = false; _at < text.Length;)
        {
            _line += text.AsSpan(_counted, _at - _counted).Count('\n');
            _counted = _at;
            _words = [];
            bool fallbackFollows = ReadCommand();
            if (_words.Count > 0 && !TryAssign())
                yield return new(Place, _words, !_words.Exists(word => word.Contains(Unknown)), isFallback);
            isFallback = fallbackFollows || (isFallback && _words.Count == 0);
        }
    }

    private XfrmPlace Place => new(file, _line);

    /// <summary>Returns whether it ends in <c>||</c>.</summary>
    private bool ReadCommand()
    {
        while (_at < text.Length && text[_at] is not ('\n' or ';' or '&' or '|'))
        {
            if (Skip(Comment(), onlyBetweenWords: true) || Skip(Continuation(), onlyBetweenWords: false))
                continue;
            if (text.AsSpan(_at).StartsWith("<<"))
                throw Place.Failure($"esp cannot follow a here-document; {XfrmScript.Advice}");
            if (Skip(Redirection(), onlyBetweenWords: true))
                continue;
            if (!_inWord)
                _isAssignment = AssignedName().IsMatch(text, _at);
            if (text[_at] is '\'' or '"')
                ReadQuoted(text[_at++]);
            else if (text[_at] is '$' or '`')
                Append(ReadExpansion(), splits: !_isAssignment);
            else if (text[_at] == '\\' && _at + 1 < text.Length)
                Append(text[(_at += 2) - 1].ToString(), splits: false);
            else
                Append(text[_at++].ToString(), splits: true);
        }
        EndWord();
        return text.AsSpan(_at++).StartsWith("||");
    }

    private void ReadQuoted(char quote)
    {
        _inWord = true;
        while (_at < text.Length && text[_at] != quote)
        {
            if (quote == '"' && Skip(Continuation(), onlyBetweenWords: false))
                continue;
            if (quote == '"' && text[_at] is '$' or '`')
                _word.Append(ReadExpansion());
            else if (quote == '"' && text.AsSpan(_at) is ['\\', '"' or '\\' or '$' or '`', ..])
                _word.Append(text[(_at += 2) - 1]);
            else
                _word.Append(text[_at++]);
        }
        if (_at++ == text.Length)
            throw Place.Failure("a quotation mark is not closed");
    }

    private string ReadExpansion()
    {
        Match match = Expansion().Match(text, _at);

        // Each further one would search the rest of the text again.
        if (match.Length == 1 && text.AsSpan(_at).StartsWith("${"))
            throw Place.Failure("a \"${\" is not closed");
        _at += match.Length;
        string value = _variables.GetValueOrDefault(match.Groups["name"].Value, $"{Unknown}");
        return (_filledIn += value.Length) <= FreeCharacters + ((long)CharactersPerCharacter * _at)
            ? value
            : throw Place.Failure($"its variables grow to more than {CharactersPerCharacter} times the script's size");
    }

    private void Append(string characters, bool splits)
    {
        foreach (char character in characters)
        {
            if (splits && char.IsWhiteSpace(character))
                EndWord();
            else
                (_inWord, _) = (true, _word.Append(character));
        }
    }

    private void EndWord()
    {
        if (_inWord)
            _words.Add(_word.ToString());
        (_inWord, _) = (false, _word.Clear());
    }

    private bool Skip(Regex pattern, bool onlyBetweenWords)
    {
        int length = onlyBetweenWords && _inWord ? 0 : pattern.Match(text, _at).Length;
        _at += length;
        return length > 0;
    }

    private bool TryAssign()
    {
        Match[] assignments =
            [.. _words.Skip(_words[0] is "export" or "readonly" ? 1 : 0).Select(word => Assignment().Match(word))];
        if (!assignments.All(assignment => assignment.Success))
            return false;
        foreach (Match assignment in assignments)
            _variables[assignment.Groups[1].Value] = assignment.Groups[2].Value;
        return true;
    }

    [GeneratedRegex(@"^([A-Za-z_]\w*)=(.*)$", RegexOptions.Singleline)]
    private static partial Regex Assignment();

    [GeneratedRegex(@"\G[A-Za-z_]\w*=")]
    private static partial Regex AssignedName();

    [GeneratedRegex(@"\G#.*")]
    private static partial Regex Comment();

    [GeneratedRegex(@"\G\\[ \t]*\n")]
    private static partial Regex Continuation();

    [GeneratedRegex(@"\G\d?>>?[ \t]*&?[^\s;&|]+")]
    private static partial Regex Redirection();

    [GeneratedRegex(@"\G(\$(?<name>\w+)|\$\{(?<name>\w+)\}|\$\{[^}]*\}|\$\((?>[^()]+|\([^()]*\))*\)|`[^`]*`|.)")]
    private static partial Regex Expansion();
}
