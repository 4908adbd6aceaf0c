using System.Text;
using System.Text.RegularExpressions;

namespace Esp.Control;

/// <summary>The syntax of strongswan.conf(5). The files hold secrets, so no error quotes them.</summary>
internal sealed partial class SwanctlFile
{
    private const int MaxBytes = 64 << 20, MaxFiles = 100_000, MaxIncludeDepth = 10;
    private const string Word = """[^#{}:.,="\s]+""", Quoted = """
        "(?:\\.|[^"\\])*"
        """;

    private readonly Node _root = new();
    private int _files, _bytes;

    /// <exception cref="FailureException"/>
    public static Section Read(string path)
    {
        var file = new SwanctlFile();
        file.Load(path, file._root, 0);
        return new Section(file._root, [file._root]);
    }

    [GeneratedRegex($$"""
        \G(?>\s+|\#[^\n]*|(?<end>\})|include[\t ]+(?<include>{{Quoted}}|[^#}="\s]+)
        |(?<key>{{Word}})\s*=(?<value>(?>{{Quoted}}|[^#}"\n]+)*)
        |(?<section>{{Word}})(?>\s+|\#[^\n]*|[:,]|(?<=[:,]\s*)(?<parent>{{Word}}(?:\.{{Word}})*))*\{)
        """, RegexOptions.IgnorePatternWhitespace | RegexOptions.Singleline)]
    private static partial Regex Statement();

    private void Load(string path, Node top, int depth)
    {
        string shown = SafeText.Escape(path);
        string text = WholeFile.Read(path, MaxBytes, bytes => Encoding.UTF8.GetString(bytes));
        if (++_files > MaxFiles || (_bytes += text.Length) > MaxBytes || depth > MaxIncludeDepth)
            throw new FailureException($"{shown}: too much is included, or a file includes itself");
        Stack<Node> open = new([top]);
        for (int at = 0; at < text.Length;)
        {
            Match next = Statement().Match(text, at);
            GroupCollection parts = next.Groups;
            if (!next.Success || (parts["end"].Success && open.Count == 1))
                throw new FailureException($"{shown}:{text.AsSpan(0, at).Count('\n') + 1}: is not swanctl's syntax");
            if (parts["end"].Success)
                open.Pop();
            else if (parts["key"].Success)
                open.Peek().Values[parts["key"].Value] = parts["value"].Value.Replace("\"", "").Trim();
            else if (parts["section"].Success)
                open.Push(open.Peek().Open(parts["section"].Value, parts["parent"].Captures));
            else if (parts["include"].Success)
                Include(path, parts["include"].Value.Trim('"'), open.Peek(), depth);
            at += next.Length;
        }
        if (open.Count > 1)
            throw new FailureException($"{shown}: a section is not closed");
    }

    private void Include(string path, string pattern, Node into, int depth)
    {
        string whole = Path.Combine(Path.GetDirectoryName(Path.GetFullPath(path))!, pattern);
        string folder = Path.GetDirectoryName(whole) ?? whole;
        if (pattern.Contains('\0') || pattern.Contains('[') || folder.AsSpan().ContainsAny('*', '?'))
            throw new FailureException($"{SafeText.Escape(path)}: an include may have only * and ?, in its last part");
        string[] files = FailureException.Guard($"cannot read {SafeText.Escape(folder)}",
            () => Directory.Exists(folder) ? Directory.GetFiles(folder, Path.GetFileName(whole)) : []);
        foreach (string file in files.Order(StringComparer.Ordinal))
            Load(file, into, depth + 1);
    }

    /// <summary>A section, together with those that it inherits from.</summary>
    internal sealed class Section(Node root, List<Node> nodes)
    {
        public IEnumerable<Section> Sections => nodes.SelectMany(node => node.Nodes.Keys).Distinct().Select(Within);

        /// <summary>Null if it is absent or cleared.</summary>
        public string? this[string key] =>
            nodes.Find(node => node.Values.ContainsKey(key))?.Values[key] is [_, ..] value ? value : null;

        public Section Within(string name)
        {
            List<Node> found = [];
            HashSet<Node> seen = [];
            Stack<Node?> pending = new(nodes.Select(node => node.Nodes.GetValueOrDefault(name)).Reverse());
            while (pending.TryPop(out Node? node))
            {
                if (node is null || !seen.Add(node))
                    continue;
                found.Add(node);
                foreach (string parent in Enumerable.Reverse(node.Parents))
                    pending.Push(root.Find(parent));
            }
            return new(root, found);
        }
    }

    /// <summary>What all sections of one name say themselves.</summary>
    internal sealed class Node
    {
        public Dictionary<string, string> Values { get; } = [];

        public Dictionary<string, Node> Nodes { get; } = [];

        public List<string> Parents { get; } = [];

        /// <summary>Follows names with dots between them.</summary>
        public Node? Find(string path) =>
            path.Split('.').Aggregate((Node?)this, (node, name) => node?.Nodes.GetValueOrDefault(name));

        public Node Open(string name, CaptureCollection parents)
        {
            Node node = Nodes.GetValueOrDefault(name) ?? (Nodes[name] = new());
            node.Parents.AddRange(parents.Select(parent => parent.Value));
            return node;
        }
    }
}
