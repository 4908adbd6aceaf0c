using System.Text;

namespace Esp.Control;

/// <summary>Reads the arguments of <c>ip xfrm state add</c> and <c>ip xfrm policy add</c>.</summary>
internal static class XfrmGrammar
{
    /// <summary>Stands in the place of a key that a listing does not show.</summary>
    public const string HiddenKey = "<hidden>";

    public static XfrmState State(XfrmWords words)
    {
        var state = new XfrmState(words.Place);
        while (words.Peek is not null)
        {
            if (ReadIdentity(words, state.Identity) || ReadCommon(words, state) || ReadAlgorithm(words, state)
                || ReadStateOption(words, state))
            {
                continue;
            }
            state.Obstacle = words.Unknown();
            return state;
        }
        return state.Identity is { Protocol: "" } or { Destination.IsNone: true }
            ? throw words.Place.Failure("a state needs \"dst\" and \"proto\"")
            : state;
    }

    /// <param name="version">The IP version of a selector that names no address.</param>
    public static XfrmPolicy Policy(XfrmWords words, int version)
    {
        var policy = new XfrmPolicy(words.Place);
        XfrmSelector selector = default;
        XfrmDirection? direction = null;
        while (words.Peek is not null)
        {
            if (words.Take("dir"))
            {
                direction = ReadDirection(words);
            }
            else if (!ReadSelector(words, policy, ref selector) && !ReadCommon(words, policy)
                && !ReadPolicyOption(words, policy))
            {
                // What follows is unread, and may be a template.
                (policy.Obstacle, policy.Blocks) = (words.Unknown(), true);
                break;
            }
        }
        policy.Selector = Complete(words, selector, version);
        policy.Direction = direction ?? throw words.Place.Failure(policy.Obstacle ?? "a policy needs \"dir\"");
        return policy;
    }

    private static XfrmDirection ReadDirection(XfrmWords words) => words.Choice("in", "out", "fwd") switch
    {
        "in" => XfrmDirection.In,
        "out" => XfrmDirection.Out,
        _ => XfrmDirection.Forward,
    };

    private static bool ReadIdentity(XfrmWords words, XfrmIdentity identity)
    {
        if (words.Take("src"))
            identity.Source = words.Prefix()?.Address ?? default;
        else if (words.Take("dst"))
            identity.Destination = words.Prefix()?.Address ?? default;
        else if (words.Take("proto"))
            identity.Protocol = words.Word();
        else if (words.Take("spi"))
            identity.Spi = (uint)words.Number();
        else if (words.Take("reqid"))
            identity.RequestId = (uint)words.Number();
        else if (words.Take("mode"))
            identity.Mode = words.Choice("transport", "tunnel", "beet", "ro", "in_trigger", "iptfs");
        else if (words.Take("level"))
            identity.IsOptional = words.Choice("required", "use") == "use";
        else
            return false;
        return true;
    }

    private static bool ReadCommon(XfrmWords words, XfrmRecord record)
    {
        if (words.Keyword("mark", "if_id", "ctx") is { } condition)
        {
            SkipMasked(words);
            record.Obstacle ??= $"it holds only for packets with a certain {condition}, which the gateway cannot see";
        }
        else if (words.Take("limit"))
        {
            string name = words.Choice("time-soft", "time-hard", "time-use-soft", "time-use-hard", "byte-soft",
                "byte-hard", "packet-soft", "packet-hard");
            if (words.Number(ulong.MaxValue) is var limit and not (0 or ulong.MaxValue))
                record.Limits[name] = limit;
        }
        else if (words.Take("offload"))
        {
            // Where the cipher runs changes nothing on the wire.
            words.Take("crypto", "packet");
            if (words.Take("dev"))
                words.Word();
        }
        else
        {
            return false;
        }
        return true;
    }

    private static bool ReadAlgorithm(XfrmWords words, XfrmState state)
    {
        if (words.Keyword("aead", "enc", "auth", "auth-trunc", "comp") is not { } kind)
            return false;
        string name = words.Word(), key = kind == "comp" ? "" : words.Word();
        int? bits = kind is "aead" or "auth-trunc" ? (int)words.Number(ushort.MaxValue) : null;

        // ip takes any text that does not begin with 0x as the key's own bytes, and pads an odd count of digits.
        string hex = key is ['0', 'x', .. var digits] && digits != ""
            ? digits.PadLeft(digits.Length + (digits.Length % 2), '0').ToLowerInvariant()
            : key == "0x" ? "" : Convert.ToHexStringLower(Encoding.UTF8.GetBytes(key));
        if (!hex.All(char.IsAsciiHexDigit))
            throw words.Wrong("a name and a key, with only hexadecimal digits after 0x");

        // A kernel in lockdown shows zeros in the place of each key.
        if (key == HiddenKey || (hex != "" && hex.All(digit => digit == '0')))
            state.Obstacle ??= "its key is hidden, by \"nokeys\" or by the kernel's lockdown, or is all zeros";
        state.Algorithms[kind == "auth-trunc" ? "auth" : kind] = new XfrmAlgorithm(name, hex, bits);
        return true;
    }

    private static bool ReadStateOption(XfrmWords words, XfrmState state)
    {
        if (words.Keyword("replay-window", "replay-seq", "replay-seq-hi", "replay-oseq", "replay-oseq-hi", "tfcpad",
            "seq", "used-bytes", "used-packets") is { } name)
        {
            state.Numbers[name] = words.Number(name is "used-bytes" or "used-packets" ? ulong.MaxValue : uint.MaxValue);
        }
        else if (words.Take("flag", "extra-flag"))
        {
            while (words.Keyword("noecn", "decap-dscp", "nopmtudisc", "wildrecv", "icmp", "af-unspec", "align4", "esn",
                "dont-encap-dscp", "oseq-may-wrap") is { } flag)
            {
                state.Flags.Add(flag);
            }
        }
        else if (words.Take("sel"))
        {
            XfrmSelector selector = default;
            while (ReadSelector(words, state, ref selector))
                continue;
            state.Selector = Complete(words, selector, state.Identity.Destination.Version);
        }
        else if (words.Take("encap"))
        {
            if (words.Word() is var kind and not "espinudp")
                state.Obstacle ??= $"the gateway has espinudp, and not the encapsulation {XfrmWords.Show(kind)}";
            state.Udp = ((ushort)words.Number(ushort.MaxValue), (ushort)words.Number(ushort.MaxValue));
            words.Prefix();
        }
        else if (words.Take("output-mark"))
        {
            SkipMasked(words);
            state.Flags.Add("output-mark");
        }
        else if (words.Take("dir"))
        {
            ReadDirection(words); // The policies tell it too.
        }
        else
        {
            return false;
        }
        return true;
    }

    private static bool ReadPolicyOption(XfrmWords words, XfrmPolicy policy)
    {
        switch (words.Keyword("action", "priority", "index", "ptype", "flag", "tmpl"))
        {
            case "action":
                policy.Blocks = words.Choice("allow", "block") == "block";
                break;
            case "priority":
                policy.Priority = (uint)words.Number();
                break;
            case "index":
                words.Number();
                break;
            case "ptype" when words.Choice("main", "sub") == "sub":
                policy.Obstacle ??= "the gateway has no policies of \"ptype sub\"";
                break;
            case "flag":
                while (words.Take("localok", "icmp"))
                    continue;
                break;
            case "tmpl":
                policy.Templates.Add(new XfrmIdentity());
                while (ReadIdentity(words, policy.Templates[^1]))
                    continue;
                break;
            case null:
                return false;
        }
        return true;
    }

    private static bool ReadSelector(XfrmWords words, XfrmRecord owner, ref XfrmSelector selector)
    {
        string? keyword = words.Keyword("src", "dst", "proto", "sport", "dport", "type", "code", "dev", "key");
        selector = keyword switch
        {
            "src" => selector with { Source = words.Prefix()?.Network ?? default },
            "dst" => selector with { Destination = words.Prefix()?.Network ?? default },
            "proto" => selector with { Protocol = ReadProtocol(words) },
            "sport" => selector with { SourcePort = Port() },
            "dport" => selector with { DestinationPort = Port() },
            "type" => selector with { Type = (byte)words.Number(byte.MaxValue) },
            "code" => selector with { Code = (byte)words.Number(byte.MaxValue) },
            _ => selector,
        };
        if (keyword is "dev" or "key" && words.Word() != "none")
            owner.Obstacle ??= $"the gateway cannot select by {(keyword == "dev" ? "device" : "GRE key")}";
        return keyword is not null;

        ushort? Port() => words.Number(ushort.MaxValue) is var port and not 0 ? (ushort)port : null;
    }

    // Where /etc/protocols, which ip reads, differs from our own names.
    private static byte? ReadProtocol(XfrmWords words)
    {
        int number = words.Peek is [>= '0' and <= '9', ..] ? (int)words.Number(byte.MaxValue)
            : words.Word().ToLowerInvariant() switch
            {
                "any" or "ip" => 0,
                "ipencap" => 4,
                "ipv6-icmp" => 58,
                "ipip" => 94,
                "mobility-header" => 135,
                var name => Enumerable.Range(1, byte.MaxValue).Cast<int?>()
                    .FirstOrDefault(each => Protocols.NameOf((byte)each!) == name)
                    ?? throw words.Wrong("a protocol that esp knows by name, or its number"),
            };
        return number == 0 ? null : (byte)number;
    }

    private static XfrmSelector Complete(XfrmWords words, XfrmSelector selector, int version)
    {
        (Prefix source, Prefix destination) = (selector.Source, selector.Destination);
        int[] versions = [.. new[] { source.Address.Version, destination.Address.Version }.Except([0])];
        var any = new Prefix(new Address(default, versions is [int named] ? named : version), 0);
        string? fault = versions.Length > 1 ? "\"src\" and \"dst\" must be of one IP version"
            : (selector.SourcePort ?? selector.DestinationPort) is not null && !Protocols.HasPorts(selector.Protocol)
                ? "\"sport\" and \"dport\" need a protocol with ports"
            : (selector.Type ?? selector.Code) is not null && !Protocols.HasMessageTypes(selector.Protocol)
                ? "\"type\" and \"code\" need a protocol with message types"
            : selector is { Type: null, Code: not null } ? "the gateway cannot select by \"code\" without \"type\""
            : null;
        return fault is not null ? throw words.Place.Failure(fault) : selector with
        {
            Source = source.Address.IsNone ? any : source,
            Destination = destination.Address.IsNone ? any : destination,
        };
    }

    private static void SkipMasked(XfrmWords words)
    {
        words.Word();
        if (words.Take("mask"))
            words.Word();
    }
}
