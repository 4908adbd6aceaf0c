using System.Text.Json.Nodes;

namespace Esp.Certificates.Tests;

/// <summary>Certificates of the regional registries and of a conformance suite, as OpenSSL judged them.</summary>
public sealed class ThirdPartyTests : IDisposable
{
    private readonly Workspace _here = new();

    public void Dispose() => _here.Dispose();

    [Fact]
    public void Every_certificate_shows_as_OpenSSL_prints_it() => Assert.All(Expected("certificates"), expected =>
    {
        Result result = _here.Esp("cert show --json", PathOf(expected!["file"]));
        JsonObject shown = JsonNode.Parse(result.Output)!.AsObject();
        foreach (string field in (string[])["ipv4", "ipv6", "asn", "subject", "issuer", "ca"])
            Assert.True(shown.ContainsKey(field) && JsonNode.DeepEquals(expected[field], shown[field]), field);
        Assert.Equal($"{expected["not_after"]}", $"{shown["notAfter"]}");
        if ($"{expected["file"]}" == "bbn-bad-ipv4-order.cer")
            result.Fails("1.1.0.0/16 and 0.1.0.0/16 are out of order");
        else
            result.Succeeds();
    });

    [Fact]
    public void Every_chain_gets_the_verdict_of_OpenSSL() => Assert.All(Expected("chains"), chain => Assert.Equal(
        $"{chain!["verdict"]}" == "OK" ? 0 : 1,
        _here.Esp($"cert verify --at {chain["date"]} --anchor",
            [.. chain["chain_anchor_first"]!.AsArray().Select(PathOf)]).Status));

    private static string PathOf(JsonNode? name) => Repository.ExternalData($"rfc3779/{name}");

    private static JsonArray Expected(string list) =>
        JsonNode.Parse(File.ReadAllText(PathOf("expected.json")))![list]!.AsArray();
}
