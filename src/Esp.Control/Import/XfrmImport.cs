using System.Text;
using System.Text.Json.Nodes;
using System.Text.RegularExpressions;

namespace Esp.Control;

/// <summary>Linux's policies and states as the gateway's policies, connections and SAs.</summary>
internal sealed class XfrmImport
{
    private const int PriorityStep = 10;
    private readonly XfrmDatabase _database;
    private readonly ImportOptions _options;
    private readonly Dictionary<XfrmState, Tie> _ties = [];
    private readonly TemplateMatcher _templates;
    private HashSet<XfrmState>? _narrowStates;
    private int _connections;

    /// <param name="files">Listings or scripts.</param>
    public XfrmImport(IEnumerable<(string Name, byte[] Bytes)> files, ImportOptions options)
    {
        (_database, _options) = (Read(files), options);
        _templates = new TemplateMatcher(_database);
        var pairing = new PolicyPairing(_database);
        List<PolicyPair> pairs = pairing.Pairs();

        // Those with both directions first: the others may then join their connections.
        foreach (PolicyPair pair in pairs.Where(pair => pair.Action == PolicyAction.Protect)
            .OrderBy(pair => !Protects(pair.Out) || !Protects(pair.In)).ToList())
        {
            if (!TryConnect(pair))
                pairing.Discard(pair, pair.Origin, "it shares some of its states with another policy, but not all");
        }
        Policies = [.. pairing.Ordered(pairs).Select(Write)];
        var translator = new SaTranslator(_database, options);
        Sas = [.. _database.States.Select(state => Translate(state, translator)).OfType<JsonObject>()];
        NoteWhatAlwaysDiffers();
    }

    public List<JsonObject> Policies { get; }

    /// <summary>Oldest first, so that a connection sends with the one that Linux would pick.</summary>
    public List<JsonObject> Sas { get; }

    public List<ImportNote> Notes =>
        [.. _database.Notes.Distinct().OrderBy(note => note.File is null).ThenBy(note => (note.File, note.Line))];

    private static XfrmDatabase Read(IEnumerable<(string Name, byte[] Bytes)> files)
    {
        var database = new XfrmDatabase();
        foreach ((string name, byte[] bytes) in files)
        {
            string text = Encoding.UTF8.GetString(Encodings.ToUtf8(bytes).Span).ReplaceLineEndings("\n");
            text = Regex.Replace(text, @"\e\[[0-9;]*m", ""); // The colours of a terminal.
            if (XfrmListing.IsOne(text))
                XfrmListing.Read(text, name, database);
            else
                XfrmScript.Read(text, name, database);
        }
        return database.States.Count + database.Policies.Count > 0 ? database : throw new FailureException(
            "found no state or policy; expected what \"ip xfrm state\" and \"ip xfrm policy\" print, or such commands");
    }

    private static bool Protects(XfrmPolicy? policy) => policy?.Action == PolicyAction.Protect;

    /// <summary>Fails where a state would have to be in two connections.</summary>
    private bool TryConnect(PolicyPair pair)
    {
        XfrmState[] sent = StatesOf(pair.Out), received = StatesOf(pair.In);
        Tie? tie = sent.Concat(received).Select(_ties.GetValueOrDefault).FirstOrDefault(found => found is not null);
        if (tie is not null && ((Protects(pair.Out) && !tie.Sent.SequenceEqual(sent))
            || (Protects(pair.In) && !tie.Received.SequenceEqual(received))))
        {
            return false;
        }
        tie ??= new Tie($"xfrm-{++_connections}", sent, received);
        pair.Connection = tie.Connection;
        foreach (XfrmState state in sent.Concat(received))
            _ties[state] = tie;
        foreach (XfrmPolicy? policy in (XfrmPolicy?[])[sent is [] ? pair.Out : null, received is [] ? pair.In : null])
        {
            if (Protects(policy))
                _database.Note(policy!, $"no state serves it, so its traffic waits for an SA in {tie.Connection}");
        }
        return true;
    }

    private XfrmState[] StatesOf(XfrmPolicy? policy) => !Protects(policy) ? []
        : [.. _templates.StatesFor(policy!).Where(state => Obstacle(state) is null && state.Covers(policy!.Selector))];

    private static string? Obstacle(XfrmState state) => state.Obstacle ?? state.Identity switch
    {
        { Protocol: not "esp" } => "it is not ESP, and the gateway has no AH, IPComp or other transform",
        { Mode: not ("tunnel" or "transport") and var mode } => $"the gateway has no {mode} mode",
        _ => null,
    };

    private JsonObject? Translate(XfrmState state, SaTranslator translator)
    {
        if (_ties.TryGetValue(state, out Tie? tie))
            return translator.Translate(state, tie.Connection, tie.Sent.Contains(state));
        _narrowStates ??= [.. _database.Policies.Where(Protects)
            .SelectMany(policy => _templates.StatesFor(policy).Where(each => !each.Covers(policy.Selector)))];
        bool isNarrow = _narrowStates.Contains(state);
        _database.LeaveOut(state, Obstacle(state)
            ?? (isNarrow ? "it is for less traffic than its policy, by its \"sel\" or for lack of \"flag af-unspec\""
            : _database.Policies.Count == 0 ? "only a policy tells its direction; import \"ip xfrm policy\" with it"
            : "no policy that is carried over uses it"));
        return null;
    }

    // Each has a priority of its own: at an equal one, the gateway would accept either's traffic from both connections.
    private JsonObject Write(PolicyPair pair, int index)
    {
        XfrmSelector traffic = _options.Mirror ? pair.Traffic.Reversed : pair.Traffic;
        (string Name, JsonNode? Value)[] members =
        [
            ("id", $"xfrm-policy-{index + 1}"), ("priority", Policy.DefaultPriority + (PriorityStep * index)),
            ("local", new JsonArray($"{traffic.Source}")), ("remote", new JsonArray($"{traffic.Destination}")),
            ("protocol", traffic.Protocol is { } number && Protocols.NameOf(number) is { } name
                ? name
                : (JsonNode?)traffic.Protocol),
            ("localPorts", traffic.SourcePort), ("remotePorts", traffic.DestinationPort),
            ("icmpType", traffic.Type), ("icmpCode", traffic.Code),
            ("action", Words.Actions[pair.Action]), ("connection", pair.Connection),
        ];
        return new JsonObject(members.Where(member => member.Value is not null)
            .Select(member => KeyValuePair.Create(member.Name, member.Value)));
    }

    private void NoteWhatAlwaysDiffers()
    {
        _database.Note("Linux passes what matches no policy, and the gateway drops it");
        if (Sas.Count == 0)
            return;
        _database.Note($"outbound SAs skip {_options.Skip} sequence numbers, and inbound ones accept once more what"
            + " came after the input was written");
        _database.Note("only chance keeps the gateway's IVs apart from those that Linux has used under the same keys."
            + " The odds are very good, but stop the old sender first, and change the keys soon");
        foreach (IGrouping<string, XfrmState> sharing in _database.States.Where(_ties.ContainsKey).GroupBy(state =>
            string.Join(' ', state.Algorithms.Values.Select(algorithm => algorithm.Key))))
        {
            foreach (XfrmState state in sharing.Skip(1))
                _database.Note(state, $"it has the keys of the state at {sharing.First().Place}; give each its own");
        }
    }

    /// <summary>A connection, with the states that Linux sends and receives with.</summary>
    private sealed record Tie(string Connection, XfrmState[] Sent, XfrmState[] Received);
}
