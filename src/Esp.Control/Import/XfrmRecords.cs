namespace Esp.Control;

/// <summary>A line of an input file.</summary>
internal readonly record struct XfrmPlace(string File, int Line)
{
    public FailureException Failure(string cause) => new($"{this}: {cause}");

    public override string ToString() => $"{File}:{Line}";
}

internal enum XfrmDirection { In, Out, Forward }

/// <summary>What states and policies have in common.</summary>
internal abstract class XfrmRecord(XfrmPlace place)
{
    public XfrmPlace Place => place;

    /// <summary>Why the gateway has nothing of the same meaning; null if it has.</summary>
    public string? Obstacle { get; set; }

    /// <summary>By the words of <c>ip xfrm</c>, such as <c>byte-hard</c>. Only those that limit anything.</summary>
    public Dictionary<string, ulong> Limits { get; } = [];
}

/// <summary>What a state is known by, and what a template asks of it. Zeros in a template stand for any.</summary>
internal sealed record XfrmIdentity
{
    public Address Source { get; set; }

    public Address Destination { get; set; }

    public string Protocol { get; set; } = "";

    public uint Spi { get; set; }

    public uint RequestId { get; set; }

    public string Mode { get; set; } = "transport";

    public bool IsOptional { get; set; }
}

/// <param name="Key">In hexadecimal.</param>
/// <param name="Bits">Of the ICV; null where it is left to the kernel.</param>
internal sealed record XfrmAlgorithm(string Name, string Key, int? Bits);

/// <summary>An SA as Linux has it.</summary>
internal sealed class XfrmState(XfrmPlace place) : XfrmRecord(place)
{
    public XfrmIdentity Identity { get; } = new();

    /// <summary>By kind: <c>aead</c>, <c>enc</c> or <c>auth</c>.</summary>
    public Dictionary<string, XfrmAlgorithm> Algorithms { get; } = [];

    /// <summary>By the words of <c>ip xfrm</c>, such as <c>replay-oseq</c>.</summary>
    public Dictionary<string, ulong> Numbers { get; } = [];

    public HashSet<string> Flags { get; } = [];

    public XfrmSelector? Selector { get; set; }

    public (ushort Source, ushort Destination)? Udp { get; set; }

    /// <summary>Whether the state may let through all that a policy selects.</summary>
    public bool Covers(XfrmSelector traffic) => Selector?.Covers(traffic)
        ?? (Flags.Contains("af-unspec") || traffic.Source.Address.Version == Identity.Destination.Version);

    public override string ToString() =>
        $"state {Output.Spi(Identity.Spi)} from {Identity.Source} to {Identity.Destination}";
}

/// <summary>A policy as Linux has it: for one direction.</summary>
internal sealed class XfrmPolicy(XfrmPlace place) : XfrmRecord(place)
{
    public XfrmSelector Selector { get; set; }

    public XfrmDirection Direction { get; set; }

    public uint Priority { get; set; }

    public bool Blocks { get; set; }

    public List<XfrmIdentity> Templates { get; } = [];

    public PolicyAction Action =>
        Blocks ? PolicyAction.Discard : Templates.Count > 0 ? PolicyAction.Protect : PolicyAction.Bypass;

    public override string ToString() => $"policy {Selector}";
}

/// <summary>Something that the operator must know about an import.</summary>
/// <param name="LeftOut">Whether traffic that Linux passed may stop. Otherwise it passes, with a difference.</param>
internal sealed record ImportNote(string? File, int? Line, bool LeftOut, string Detail)
{
    public override string ToString() =>
        $"{(File is null ? "" : $"{File}:{Line}: ")}{(LeftOut ? "left out" : "note")}: {Detail}";
}

/// <summary>All that the input files hold, oldest first, and what is to be said about it.</summary>
internal sealed class XfrmDatabase
{
    // Records that all bear on each other cost the square of their number, in comparisons and in notes.
    private const int FreeComparisons = 5_000_000, ComparisonsPerRecord = 100, FreeNotes = 50_000, NotesPerRecord = 10;

    private readonly List<ImportNote> _notes = [];
    private long _comparisons;

    public XfrmTable<XfrmState> States { get; } =
        new(state => (state.Identity.Spi, state.Identity.Destination, state.Identity.Protocol));

    public XfrmTable<XfrmPolicy> Policies { get; } = new(policy => (policy.Direction, policy.Selector));

    public IReadOnlyList<ImportNote> Notes => _notes;

    private long Records => States.Count + Policies.Count;

    /// <summary>Call before one record is compared with so many others.</summary>
    public void Charge(int comparisons)
    {
        if ((_comparisons += comparisons) > FreeComparisons + (ComparisonsPerRecord * Records))
            throw new FailureException("too many of the policies and states overlap; import them in parts");
    }

    public void Note(ImportNote note)
    {
        _notes.Add(note);
        if (_notes.Count > FreeNotes + (NotesPerRecord * Records))
            throw new FailureException($"there are too many remarks to go on; the last is: {note}");
    }

    public void Note(string detail) => Note(new ImportNote(null, null, false, detail));

    public void Note(XfrmRecord about, string detail) => Add(about, false, detail);

    public void LeaveOut(XfrmRecord about, string detail) => Add(about, true, detail);

    private void Add(XfrmRecord about, bool leftOut, string detail) =>
        Note(new ImportNote(about.Place.File, about.Place.Line, leftOut, $"{about}: {detail}"));
}
