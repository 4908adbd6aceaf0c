using System.Text;
using System.Text.Json.Nodes;

namespace Esp.Control;

/// <param name="Mirror">Whether the gateway is to be the far end of the Linux machine, and not take its place.</param>
/// <param name="Skip">How many sequence numbers may have been sent since the input was written.</param>
/// <param name="Own">The addresses of the gateway's ports.</param>
internal sealed record ImportOptions(bool Mirror, ulong Skip, bool AllowLegacy, IReadOnlyList<Address> Own);

/// <summary>Turns a state of Linux into an SA of the configuration.</summary>
internal sealed class SaTranslator(XfrmDatabase database, ImportOptions options)
{
    /// <summary>Null if the state is left out.</summary>
    /// <param name="linuxSends">Its direction on the Linux machine.</param>
    public JsonObject? Translate(XfrmState state, string connection, bool linuxSends)
    {
        XfrmIdentity identity = state.Identity;
        bool sends = linuxSends != options.Mirror;
        string direction = Words.Directions[sends ? Direction.Out : Direction.In];
        var sa = new JsonObject
        {
            ["id"] = $"{connection}-{direction}-{identity.Spi:x}",
            ["connection"] = connection,
            ["direction"] = direction,
            ["spi"] = Output.Spi(identity.Spi),
            ["mode"] = identity.Mode,
        };
        if (!identity.Source.IsUnspecified)
            sa["source"] = $"{identity.Source}";
        sa["destination"] = $"{identity.Destination}";
        if (!sends)
            sa["lookup"] = Words.Lookups[SaLookup.SpiDestination];
        if (state.Udp is var (source, destination))
            sa["udp"] = new JsonObject { ["sourcePort"] = source, ["destinationPort"] = destination };

        List<string> notes = [];
        WriteSequence(state, sa, sends, linuxSends, notes);
        WriteLifetime(state, sa, notes);
        if (!options.Mirror)
            WriteOptions(state, sa, sends, notes);
        Address own = sends ? identity.Source : identity.Destination;
        if (identity.Mode == "transport")
            notes.Add($"in transport mode the gateway is a bump in the wire: {own} must be a host behind it");
        else if (options.Own.Count > 0 && !options.Own.Contains(own) && !own.IsMulticast)
            notes.Add($"{own} is the address of none of the ports");

        if ((XfrmAlgorithms.Write(state, sa, notes) ?? Fault(sa)) is { } fault)
        {
            database.LeaveOut(state, fault);
            return null;
        }
        notes.ForEach(note => database.Note(state, note));
        return sa;
    }

    private void WriteSequence(XfrmState state, JsonObject sa, bool sends, bool linuxSends, List<string> notes)
    {
        bool esn = state.Flags.Contains("esn");
        string counter = linuxSends ? "replay-oseq" : "replay-seq";
        ulong last = state.Numbers.GetValueOrDefault(counter)
            | (esn ? state.Numbers.GetValueOrDefault($"{counter}-hi") << 32 : 0);
        ulong skip = sends ? Math.Min(options.Skip, ((esn ? ulong.MaxValue : uint.MaxValue) - last) / 2) : 0;
        if (sends && skip < options.Skip)
            notes.Add($"so few sequence numbers are left that only {skip} are skipped; change its keys now");
        if (esn)
            sa["esn"] = true;
        if (last + skip > 0)
            sa["sequence"] = last + skip;
    }

    /// <summary>What only the Linux machine's own end of the SA does.</summary>
    private static void WriteOptions(XfrmState state, JsonObject sa, bool sends, List<string> notes)
    {
        if (!sends)
        {
            ulong window = state.Numbers.GetValueOrDefault("replay-window");
            bool hasIntegrity = state.Algorithms.ContainsKey("aead")
                || state.Algorithms.GetValueOrDefault("auth") is { Name: not "digest_null" };
            sa["replayWindow"] = window == 0 || !hasIntegrity ? 0 : Math.Max(window, 32);
            if (window == 0 || !hasIntegrity)
                notes.Add("it accepts replayed packets" + (hasIntegrity ? ", as on Linux; set its replayWindow" : ""));
        }
        else if (state.Flags.Contains("oseq-may-wrap") && !state.Flags.Contains("esn"))
        {
            sa["replayWindow"] = 0;
        }
        if (sends && state.Identity.Mode == "tunnel")
        {
            if (state.Flags.Contains("dont-encap-dscp"))
                sa["dscp"] = 0;
            if (state.Flags.Contains("nopmtudisc") && state.Identity.Destination.Version == 4)
                sa["df"] = Words.DontFragments[DontFragment.Clear];
            if (state.Numbers.GetValueOrDefault("tfcpad") is var length and > 0)
                sa["tfc"] = new JsonObject { ["padTo"] = length > PortSpec.MaxMtu ? "mtu" : (JsonNode)length };
        }
        notes.AddRange(state.Flags.Intersect(["noecn", "decap-dscp", "wildrecv", "output-mark"])
            .Select(flag => $"{flag} is not carried over"));
    }

    private static void WriteLifetime(XfrmState state, JsonObject sa, List<string> notes)
    {
        var lifetime = new JsonObject();
        foreach (string level in (string[])["soft", "hard"])
        {
            var limits = new JsonObject();
            Add("seconds", 0, uint.MaxValue, "time", "time-use");
            Add("bytes", state.Numbers.GetValueOrDefault("used-bytes"), ulong.MaxValue, "byte");
            Add("packets", state.Numbers.GetValueOrDefault("used-packets"), ulong.MaxValue, "packet");
            if (limits.Count > 0)
                lifetime[level] = limits;

            void Add(string name, ulong used, ulong most, params string[] kinds)
            {
                if (Least(kinds, level) is not { } limit)
                    return;
                limit = Math.Min(Math.Min(limit, most), Least(kinds, "hard") ?? most);
                limits[name] = limit > used ? limit - used : 1;
            }
        }
        if (lifetime.Count > 0)
            sa["lifetime"] = lifetime;
        if (lifetime["hard"]?["seconds"] is { } seconds)
            notes.Add($"its lifetime of {seconds} seconds begins again when it is installed, and nothing renews it");

        ulong? Least(string[] kinds, string level) =>
            kinds.Min(kind => state.Limits.TryGetValue($"{kind}-{level}", out ulong limit) ? limit : (ulong?)null);
    }

    private string? Fault(JsonObject sa)
    {
        using var document = new Document(Encoding.UTF8.GetBytes(sa.ToJsonString()));
        return new EntryReader([], options.AllowLegacy).Read(EntryKind.Sa, document.Root!) is not null ? null
            : string.Join("; ", document.Problems)
                + (document.Problems.Any(problem => problem.Detail.Contains("allowLegacy"))
                    ? ", which --allow-legacy-algorithms sets"
                    : "");
    }
}
