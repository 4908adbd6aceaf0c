using System.Security.Cryptography;
using System.Text.Json.Nodes;
using Esp.Bundles;

namespace Esp.Control;

/// <summary>One end of a tunnel: its networks, its gateway, and the SA on which that gateway receives.</summary>
internal sealed record TunnelEnd(string[] Networks, string Address, uint Spi, string Key)
{
    public static TunnelEnd Fresh(string[] networks, string address, CipherInfo cipher) => new(networks, address,
        (uint)RandomNumberGenerator.GetInt32(1 << 16, int.MaxValue),
        Convert.ToHexStringLower(RandomNumberGenerator.GetBytes(cipher.KeySizes[^1] + cipher.SaltSize)));

    public override string ToString() => $"{string.Join(", ", Networks)} behind {Address}";
}

/// <summary>
/// A connection as one end sees it. As JSON it is a bundle's content, so the names of its fields are part of the
/// format. It describes a tunnel and holds no request, so that a bundle can ask for nothing else.
/// </summary>
internal sealed record Tunnel(string Name, string Algorithm, bool Esn, bool Udp, TunnelEnd Local, TunnelEnd Remote)
{
    public static readonly TypedBundle Format = new("connection", 1);

    public Tunnel Mirrored() => this with { Local = Remote, Remote = Local };

    /// <summary>
    /// It replaces nothing: to put an SA back after its deletion would set its counter back. Nor does it join a
    /// connection, whose traffic would then leave under the bundle's keys.
    /// </summary>
    public JsonObject ToTransaction() => new()
    {
        ["changes"] = new JsonArray(
            Add("sas", $"{Name}-in", SaOf("in", Remote, Local)),
            Add("sas", $"{Name}-out", SaOf("out", Local, Remote)),
            Add("policies", Name, new JsonObject
            {
                ["local"] = new JsonArray([.. Local.Networks.Select(network => (JsonNode)network)]),
                ["remote"] = new JsonArray([.. Remote.Networks.Select(network => (JsonNode)network)]),
                ["action"] = "protect",
                ["connection"] = Name,
            })),
    };

    public override string ToString() => SafeText.Escape($"\"{Name}\" from {Local} to {Remote}");

    private static JsonObject Add(string kind, string id, JsonObject value) => new()
    {
        ["op"] = "put",
        ["kind"] = kind,
        ["id"] = id,
        ["ifNoneMatch"] = "*",
        ["ifNewConnection"] = true,
        ["value"] = value,
    };

    private JsonObject SaOf(string direction, TunnelEnd sender, TunnelEnd receiver) => new()
    {
        ["connection"] = Name,
        ["direction"] = direction,
        ["spi"] = receiver.Spi,
        ["source"] = sender.Address,
        ["destination"] = receiver.Address,
        ["esn"] = Esn,
        ["udp"] = Udp ? new JsonObject() : null,
        ["encryption"] = new JsonObject { ["algorithm"] = Algorithm, ["key"] = receiver.Key },
    };
}
