using System.Text.Json.Serialization;

namespace Esp.Control;

internal enum Operation { Put, Delete }

internal enum DummyTiming { Fixed, Random }

internal enum Preservation { Source, Destination, Both }

/// <summary>Every word that the configuration, the API and the audit log use for a choice.</summary>
internal static class Words
{
    public static readonly Vocabulary<Cipher> Ciphers = new([.. CipherInfo.All.Select(info => info.Name)]);
    public static readonly Vocabulary<Integrity> Integrities = new([.. IntegrityInfo.All.Select(info => info.Name)]);
    public static readonly Vocabulary<Direction> Directions = new("in", "out");
    public static readonly Vocabulary<SaMode> Modes = new("tunnel", "transport");
    public static readonly Vocabulary<SaLookup> Lookups = new("spi", "spi-destination", "spi-destination-source");
    public static readonly Vocabulary<DontFragment> DontFragments = new("copy", "set", "clear");
    public static readonly Vocabulary<DummyTiming> DummyTimings = new("fixed", "random");
    public static readonly Vocabulary<Preservation> Preservations = new("source", "destination", "both");
    public static readonly Vocabulary<PolicyAction> Actions = new("discard", "bypass", "protect");
    public static readonly Vocabulary<Side> Sides = new("protected", "unprotected");
    public static readonly Vocabulary<CryptoChoice> Engines = new("auto", "vaes", "intrinsics");
    public static readonly Vocabulary<Spreading> Spreadings = new("turns", "rings");
    public static readonly Vocabulary<PortOffload> Offloads = new("none", "inline", "fpga");
    public static readonly Vocabulary<Owner> Owners = new("file", "rest", "ike", "group");
    public static readonly Vocabulary<CaptureSide> CaptureSides = new("both", "clear", "wire");
    public static readonly Vocabulary<Fate> Verdicts = new("sent", "dropped", "consumed", "waiting");
    public static readonly Vocabulary<IkeAction> IkeActions = new("protect", "trap", "pass", "drop");
    public static readonly Vocabulary<NoticeKind> Notices = new("acquire", "rekey", "delete", "mapping", "refusal");
    public static readonly Vocabulary<Operation> Operations = new("put", "delete");
    public static readonly Vocabulary<EntryKind> Kinds = new("sas", "policies", "routes", "neighbors");

    public static readonly Vocabulary<SaCondition> Conditions =
        new("missing", "active", "soft-expired", "expired", "exhausted", "standby");

    public static readonly Vocabulary<EventKind> Events = new("no-sa", "fragment", "sequence-overflow", "replay",
        "integrity", "soft-lifetime", "hard-lifetime", "sequence-warning", "resynchronized", "path-mtu", "sa-needed",
        "nat-mapping");

    public static readonly Vocabulary<Happening> Steps = new("received", "sa", "decrypted", "policy", "route", "local",
        "waits-for-neighbor", "waits-for-fragments", "waits-for-rate", "sent", "dropped", "consumed");

    public static readonly JsonConverter[] All =
    [
        Ciphers, Integrities, Directions, Modes, Lookups, DontFragments, DummyTimings, Preservations, Actions, Sides,
        Engines, Spreadings, Offloads, Operations, Kinds, Conditions, Events, Owners, Steps, Verdicts,
        IkeActions, Notices,
    ];
}
