using System.Text.RegularExpressions;

namespace Esp.Control;

/// <summary>Reads what <c>ip xfrm state</c> and <c>ip xfrm policy</c> print, by putting it as commands would.</summary>
internal static class XfrmListing
{
    private const string Stray = "passed over: it is part of no state or policy";

    private static readonly Regex Start = new(@"^src \S+ dst \S+"), Prompt = new(@"^(\[.*\]|\S*)[#$](\s|$)|^#");

    /// <summary>Applied to each line, in this order.</summary>
    private static readonly (Regex Pattern, string Words)[] Rewrites =
    [
        // What only -s shows, and has no bearing on the meaning.
        (new(@"(?<=[0-9a-f])\((0x[0-9a-f]+|\d+)\)| \((0x[01]+|0x[0-9a-f]{8}|\d+ bits)\)| uid \d+|\bshare \w+"), ""),
        (new(@"^(lifetime (config|current):|stats:|(add|lastused) [-\d].*|enc-mask .*|replay-window \d+ replay .*)$"),
            ""),
        (new(@"^limit: soft (\S+)\((byte|packet)s\), hard (\S+)\(\w+\)$"), "limit $2-soft $1 limit $2-hard $3"),
        (new(@"\(INF\)"), "0"),
        (new(@"^expire add: soft (\d+)\(sec\), hard (\d+)\(sec\)$"), "limit time-soft $1 limit time-hard $2"),
        (new(@"^expire use: soft (\d+)\(sec\), hard (\d+)\(sec\)$"), "limit time-use-soft $1 limit time-use-hard $2"),
        (new(@"^(\d+)\(bytes\), (\d+)\(packets\)$"), "used-bytes $1 used-packets $2"),
        (new(@"^anti-replay context: seq (\w+), oseq (\w+), bitmap \w+$"), "replay-seq $1 replay-oseq $2"),
        (new(@"^seq-hi (\w+), seq (\w+), oseq-hi (\w+), oseq (\w+)$"),
            "replay-seq-hi $1 replay-seq $2 replay-oseq-hi $3 replay-oseq $4"),
        (new(@"^replay_window (\d+), bitmap-length \d+$"), "replay-window $1"),
        (new(@"^(anti-replay esn context:|[0-9a-f]{8}( [0-9a-f]{8})*)$"), ""),
        (new(@"^encap type (\S+) sport (\d+) dport (\d+) addr "), "encap $1 $2 $3 "),
        (new("<<Keys hidden>>"), XfrmGrammar.HiddenKey),
        (new(@"^(enc \S+)\s*$"), "$1 0x"),
        (new(@"^(auth-trunc \S+) +(\d+)$"), "$1 0x $2"),
        (new("extra_flag"), " extra-flag"),
        (new("^security context .*"), "ctx some"),
        (new("^crypto offload parameters: .*"), ""),
        (new(@"^(Default policies:|(in|fwd|out): +(accept|block))$"), ""),
    ];

    public static bool IsOne(string text) => Lines(text, "").Any(line => Start.IsMatch(line.Text))
        && !Regex.IsMatch(text, @"\bx\w* +[sp]\w* +(add|update)\b");

    public static void Read(string text, string file, XfrmDatabase database)
    {
        List<(XfrmPlace Place, List<string> Lines)> records = [];
        foreach ((XfrmPlace place, string line) in Lines(text, file))
        {
            if (Start.IsMatch(line))
                records.Add((place, []));
            if (line == "" || Prompt.IsMatch(line))
                continue;
            if (records.Count > 0)
                records[^1].Lines.Add(line);
            else if (!Regex.IsMatch(line, @"^(Default policies:|(in|fwd|out): )"))
                database.Note(new ImportNote(file, place.Line, false, Stray));
        }

        // The kernel lists the newest first.
        foreach ((XfrmPlace place, List<string> lines) in Enumerable.Reverse(records))
        {
            bool isState = lines is [_, ['p', 'r', 'o', 't', 'o', ' ', ..], ..];
            if (lines.Exists(line => line.StartsWith("socket ", StringComparison.Ordinal)))
            {
                database.Note("policies of sockets are passed over. If they are an IKE daemon's, these keys last only"
                    + " until it rekeys");
                continue;
            }
            var words = new XfrmWords(place, [.. lines.Select(Rewritten)
                .Where(line => isState || !line.StartsWith("used-", StringComparison.Ordinal))
                .SelectMany(line => line.Split(' ', StringSplitOptions.RemoveEmptyEntries))]);
            if (!isState)
            {
                database.Policies.Add(XfrmGrammar.Policy(words, 4));
                continue;
            }
            database.States.Add(XfrmGrammar.State(words));
            if (!lines.Contains("lifetime config:"))
                database.Note("only \"ip -s xfrm state\" shows lifetimes and extra flags, so none is carried over");
        }
    }

    private static string Rewritten(string line) =>
        Rewrites.Aggregate(line, (text, rewrite) => rewrite.Pattern.Replace(text, rewrite.Words)).Trim();

    // With -o, ip writes a backslash in the place of each line break.
    private static IEnumerable<(XfrmPlace Place, string Text)> Lines(string text, string file) =>
        text.Split('\n').SelectMany((line, index) => line.Split('\\').Select(part => (new XfrmPlace(file, index + 1),
            string.Join(' ', part.Split((char[]?)null, StringSplitOptions.RemoveEmptyEntries)))));
}
