using System.Text.Json.Nodes;

namespace Esp.Control;

/// <summary>The things that <c>list</c>, <c>show</c>, <c>add</c> and <c>delete</c> work on.</summary>
internal static class Nouns
{
    public static readonly Noun Sa = new("sa", "SA", "sas", "The SAs of a running gateway")
    {
        Columns =
        [
            Member("id"),
            (new("CONNECTION") { Spare = 2 }, sa => sa["connection"]),
            ("DIR", sa => sa["direction"]),
            Member("spi"),
            (new("SOURCE") { Spare = 7 }, sa => sa["source"] ?? "any"),
            (new("DESTINATION") { Spare = 3 }, sa => sa["destination"] ?? "any"),
            (new("ALGORITHM") { Spare = 4 }, sa => $"{sa["encryption"]?["algorithm"]}"
                + (sa["integrity"]?["algorithm"] is { } integrity ? $"+{integrity}" : "")),
            Member("state"),
            Counter("PACKETS", "packets", spare: 0),
            Counter("BYTES", "bytes", spare: 8),
            Member("owner", spare: 1),
            Member("engine", spare: 5),
            (new("FALLBACK") { Spare = 6, IsRare = true }, sa => sa["fallback"]),
        ],
        Filters = ["connection", "direction", "state", "owner"],
        Flags =
        [
            new("connection", "NAME", "The name that ties it to policies"),
            Flag.Choice("direction", Words.Directions, "Inbound or outbound"),
            Flag.Number("spi", "A number from 256, or hexadecimal after 0x"),
            new("source", "ADDRESS", "Of the ESP packet as it travels"),
            new("destination", "ADDRESS", "Of the ESP packet as it travels"),
            Flag.Choice("mode", Words.Modes, "tunnel by default"),
            new("encryption.algorithm", "ALGORITHM", "Such as aes-gcm-16")
            {
                Name = "--encryption", Choices = Words.Ciphers.Names,
            },
            Flag.KeyFile("encryption.key", "The key, then any salt, in hexadecimal; - for standard input"),
            new("integrity.algorithm", "ALGORITHM", "Such as hmac-sha256-128, for a cipher that needs one")
            {
                Name = "--integrity", Choices = Words.Integrities.Names,
            },
            Flag.KeyFile("integrity.key", "Its key, in hexadecimal; - for standard input"),
            Flag.Switch("esn", "64-bit sequence numbers", JsonValue.Create(true)),
            Flag.Number("replayWindow", "1024 by default; 0 turns the check off"),
            Flag.Switch("udp", "ESP in UDP, on port 4500", new JsonObject()),
            Flag.Number("udp.sourcePort", "ESP in UDP, from this port"),
            Flag.Number("udp.destinationPort", "ESP in UDP, to this port"),
            Flag.Number("lifetime.soft.seconds", "Raise an event after this time"),
            Flag.Number("lifetime.hard.seconds", "End the SA after this time"),
        ],
    };

    public static readonly Noun Policy = new("policy", "policy", "policies", "The policies of a running gateway")
    {
        Columns =
        [
            Member("id"),
            (new("PRIORITY") { IsNumber = true, Spare = 3 }, policy => policy["priority"]),
            ("LOCAL", policy => Brief(policy["local"])),
            ("REMOTE", policy => Brief(policy["remote"])),
            (new("PROTOCOL") { IsRare = true }, Protocol),
            Member("action"),
            Member("connection", spare: 2),
            Member("owner", spare: 1),
        ],
        Filters = ["connection", "action", "owner"],
        Flags =
        [
            Flag.List("local", "PREFIX", "Networks on the protected side"),
            Flag.List("remote", "PREFIX", "Networks beyond the unprotected side"),
            Flag.Choice("action", Words.Actions, "What becomes of its packets"),
            new("connection", "NAME", "The name that ties it to SAs"),
            new("protocol", "PROTOCOL", "A number, or a name such as tcp"),
            Flag.List("localPorts", "PORTS", "Ports and ranges, such as 443,1024-65535"),
            Flag.List("remotePorts", "PORTS", "Ports and ranges"),
            Flag.Number("icmpType", "A number or a range"),
            Flag.Number("icmpCode", "A number or a range"),
            Flag.Number("priority", "Lower first; 1000 by default"),
        ],
    };

    public static readonly Noun Route = new("route", "route", "routes", "The routes of a running gateway")
    {
        NaturalKey = "to",
        Columns = [Member("id", spare: 1), Member("to"), Member("via"), Member("port"), Member("owner")],
        Filters = ["port", "owner"],
        Flags =
        [
            new("to", "PREFIX", "The network that it leads to"),
            new("via", "ADDRESS", "The next hop"),
            new("port", "NAME", "The port of --via by default"),
        ],
    };

    public static readonly Noun Neighbor = new("neighbor", "neighbor", "neighbors", "A running gateway's neighbors")
    {
        NaturalKey = "address",
        Columns = [Member("id", spare: 1), Member("address"), Member("mac"), Member("port"), Member("owner")],
        Filters = ["port", "owner"],
        Flags =
        [
            new("address", "ADDRESS", "Its IP address"),
            new("mac", "MAC", "Its Ethernet address"),
            new("port", "NAME", "By default the port whose network holds the address"),
        ],
    };

    public static readonly Noun Port = new("port", "port", "ports", "The gateway's ports")
    {
        Key = "name",
        Columns =
        [
            Member("name"),
            Member("side"),
            ("LINK", port => (bool)port["linkUp"]! ? "up" : "down"),
            (new("MBIT/S") { IsNumber = true, IsRare = true, Spare = 4 },
                port => (uint)port["speedMbps"]! == 0 ? null : port["speedMbps"]),
            (new("ADDRESSES") { Spare = 2 }, port => Brief(port["addresses"])),
            (new("MTU") { IsNumber = true, Spare = 5 }, port => port["mtu"]),
            Counter("RX", "receivedPackets", spare: 1),
            Counter("TX", "transmittedPackets", spare: 1),
            Counter("MISSED", "missed", spare: 3),
            Member("mac", spare: 7),
            Member("device", spare: 6),
        ],
        Filters = ["side"],
        Flags =
        [
            Flag.Choice("side", Words.Sides, "Clear text, or ESP"),
            new("device", "DEVICE", "A PCI address, or a virtual device such as net_af_packet0,iface=eth1"),
            Flag.List("addresses", "ADDRESS/LENGTH", "Its own addresses") with { Name = "--address" },
            new("mac", "MAC", "The device's own by default"),
            Flag.Number("mtu", "1500 by default"),
            Flag.Number("vlan", "The 802.1Q id of its frames"),
            Flag.Choice("offload", Words.Offloads, "The card's own IPsec"),
        ],
    };

    private static (Column, Func<JsonNode, object?>) Member(string name, int spare = 0) =>
        (new(name.ToUpperInvariant()) { Spare = spare }, item => Noun.ValueOf(item, name));

    private static (Column, Func<JsonNode, object?>) Counter(string heading, string name, int spare) =>
        (new(heading) { IsNumber = true, Spare = spare }, item => item["counters"]?[name]);

    /// <summary>A policy may have thousands of prefixes, and every row is as wide as the widest.</summary>
    private static string Brief(JsonNode? list) =>
        list is JsonArray { Count: > 1 } items && (TextTable.TerminalWidth is not null || items.Count > 16)
            ? $"{items[0]},+{items.Count - 1}"
            : Noun.Joined(list);

    /// <summary>Such as <c>tcp:any>443</c>, the local ports first, or <c>icmp:3/4</c>.</summary>
    private static string Protocol(JsonNode policy) => $"{policy["protocol"]}"
        + ((policy["localPorts"] ?? policy["remotePorts"]) is null ? ""
            : $":{Brief(policy["localPorts"] ?? "any")}>{Brief(policy["remotePorts"] ?? "any")}")
        + (policy["icmpType"] is { } type ? $":{type}" : "") + (policy["icmpCode"] is { } code ? $"/{code}" : "");
}
