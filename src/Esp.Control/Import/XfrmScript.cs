namespace Esp.Control;

/// <summary>Follows a script of <c>ip xfrm</c> commands, or a file for <c>ip -batch</c>, from top to bottom.</summary>
internal static class XfrmScript
{
    public const string Advice = "run the script, and import what \"ip -s xfrm state; ip xfrm policy\" then prints";

    public static void Read(string text, string file, XfrmDatabase database)
    {
        List<int> others = [];
        foreach (ShellCommand command in new ShellLexer(text, file).Commands())
        {
            List<string> words = [.. command.Words.SkipWhile(word => word == "sudo")];
            string program = Path.GetFileName(words.FirstOrDefault("set"));
            if (program is "exit" && !command.IsFallback)
                break;
            if (program is "set" or "echo" or "printf" or "true" or ":" or "exit")
                continue;
            if (program is "if" or "for" or "while" or "until" or "case" or "function" or "[" or "[[" or "test"
                or "eval" or "source" or "." or "{" or ['(', ..] or [.., '(', ')'] || words.Contains("()")
                || program.Contains("(){"))
            {
                throw command.Place.Failure($"esp cannot follow conditions, loops, functions or other files; {Advice}");
            }
            if (program == "src")
                throw command.Place.Failure("commands and a listing must be in separate files");
            List<string> options = program == "ip" ? [.. words.Skip(1).TakeWhile(word => word is ['-', ..])] : [];
            if (options.Exists(option => option is "-b" or "-batch"))
                throw command.Place.Failure("esp cannot follow \"ip -batch\"; give it the batch itself, as a file");
            List<string> rest = program == "ip" ? words[(1 + options.Count)..] : words;
            if (rest is [var first, _, ..] && Abbreviates(first, "xfrm"))
                Follow(command, rest[1..], options.Contains("-6") ? 6 : 4, database);
            else if (words.Exists(word => word.Contains("xfrm ")) || words.SkipLast(1).Zip(words.Skip(1))
                .Any(pair => pair is ("xfrm", "state" or "policy")))
                throw command.Place.Failure($"this may be for another machine or namespace; {Advice}");
            else
                others.Add(command.Place.Line);
        }
        if (others.Count > 0)
        {
            database.Note(new ImportNote(file, others[0], false, "commands other than ip xfrm, such as routes and"
                + $" firewall rules, are not carried over: line {string.Join(", ", others.Distinct())}"));
        }
    }

    private static void Follow(ShellCommand command, List<string> words, int version, XfrmDatabase database)
    {
        if (!command.IsKnown)
            throw command.Place.Failure($"a variable is not set here, or comes from a command; {Advice}");
        bool isState = Abbreviates(words[0], "state") || words[0] == "sa";
        string verb = words.ElementAtOrDefault(1) ?? "list";
        var arguments = new XfrmWords(command.Place, [.. words.Skip(2)]);
        if (!isState && !Abbreviates(words[0], "policy"))
            throw command.Place.Failure("\"xfrm\" must be followed by \"state\" or \"policy\"");
        if (Abbreviates(verb, "add") || Abbreviates(verb, "update"))
        {
            bool replaces = verb[0] == 'u';
            if (isState)
            {
                XfrmState state = XfrmGrammar.State(arguments);
                if (replaces && database.States.HasKeyOf(state))
                    throw command.Place.Failure($"an update changes only some parts of a state; {Advice}");
                Add(database.States, state, replaces, database);
                return;
            }
            Add(database.Policies, XfrmGrammar.Policy(arguments, version), replaces, database);
        }
        else if ((Abbreviates(verb, "flush") || verb == "deleteall") && arguments.Peek is null)
        {
            if (isState)
                database.States.Clear();
            else
                database.Policies.Clear();
        }
        else if (!Abbreviates(verb, "list") && verb is not ("show" or "count" or "get" or "getdefault" or "set"
            or "setdefault"))
        {
            throw command.Place.Failure($"esp follows only add, update and a whole flush; {Advice}");
        }
    }

    private static void Add<T>(XfrmTable<T> records, T record, bool replaces, XfrmDatabase database)
        where T : XfrmRecord
    {
        T? old = records.FindSame(record);
        if (old is not null && !replaces)
        {
            database.Note(record, $"passed over, as Linux refuses to add it after line {old.Place.Line}");
            return;
        }
        if (old is not null)
            records.Remove(old);
        records.Add(record);
    }

    private static bool Abbreviates(string word, string whole) =>
        word != "" && whole.StartsWith(word, StringComparison.Ordinal);
}
