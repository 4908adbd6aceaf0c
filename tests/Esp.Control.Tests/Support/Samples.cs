using System.Text;

namespace Esp.Control.Tests;

/// <summary>Valid entries and configurations to vary. JSON is written with single quotes, to read well in C#.</summary>
internal static class Samples
{
    public const string Key = "c0ffee0102030405060708090a0b0c0ddeadbeef";
    public const string Key16 = "c0ffee0102030405060708090a0b0c0d";
    public const string Cbc = $"'encryption': {{'algorithm': 'aes-cbc', 'key': '{Key16}'}}";

    public static CancellationToken Cancel => TestContext.Current.CancellationToken;

    public static JsonNode Json(string text) => JsonNode.Parse(text.Replace('\'', '"'))!;

    /// <summary>Sets these members, given without braces; null takes one out.</summary>
    public static JsonNode With(this JsonNode target, string members)
    {
        foreach ((string name, JsonNode? value) in Json($"{{{members}}}").AsObject())
        {
            if (value is null)
                target.AsObject().Remove(name);
            else
                target[name] = value.DeepClone();
        }
        return target;
    }

    public static JsonNode With(this JsonNode target, string list, params JsonNode[] items)
    {
        target[list] = new JsonArray(items);
        return target;
    }

    public static JsonNode AnSa(string changes = "") => Json($$"""
        {'id': 'a', 'connection': 'c', 'direction': 'out', 'spi': 4097, 'source': '198.18.1.1',
         'destination': '198.18.128.1', 'encryption': {'algorithm': 'aes-gcm-16', 'key': '{{Key}}'} }
        """).With(changes);

    public static JsonNode APolicy(string changes = "") => Json("""
        {'id': 'p', 'local': ['198.18.0.0/24'], 'remote': ['198.19.0.0/24'], 'action': 'protect', 'connection': 'c'}
        """).With(changes);

    public static JsonNode AGateway(string changes = "") => Json("""
        {'stateDirectory': 'state', 'api': {'listen': ['unix:api.sock']},
         'dataplane': {'hugePages': false, 'idleSleepMicroseconds': 2000},
         'ports': [
          {'name': 'lan', 'side': 'protected', 'device': 'net_null0,no-rx=1', 'addresses': ['198.18.0.1/24']},
          {'name': 'wan', 'side': 'unprotected', 'device': 'net_null1,no-rx=1',
           'addresses': ['198.18.1.1/24', '2001:db8::1/64']}]}
        """).With(changes);

    public static (Configuration? Result, IReadOnlyList<Problem> Problems) Read(
        byte[] bytes, Purpose purpose = Purpose.Gateway)
    {
        using var document = new Document(bytes.ToArray());
        return (Configuration.Read(document, "/etc/esp", purpose), document.Problems);
    }

    public static IReadOnlyList<Problem> ProblemsOf(string text) => Read(Encoding.UTF8.GetBytes(text)).Problems;

    public static Configuration Accepted(JsonNode file, Purpose purpose = Purpose.Gateway)
    {
        (Configuration? result, IReadOnlyList<Problem> problems) =
            Read(Encoding.UTF8.GetBytes(file.ToJsonString()), purpose);
        Assert.Empty(problems);
        return result!;
    }

    public static Sa AcceptedSa(string changes) =>
        (Sa)Accepted(AGateway("'allowLegacyAlgorithms': true").With("sas", AnSa(changes))).Entries[0];

    /// <summary>Asserts that the file has exactly this one problem.</summary>
    public static void Refused(JsonNode file, string field, string cause)
    {
        Problem problem = Assert.Single(ProblemsOf(file.ToJsonString()));
        Assert.Equal(field, problem.Field);
        Assert.Contains(cause, problem.Detail);
        HoldsNoKey(problem.ToString());
    }

    public static void HoldsNoKey(string text)
    {
        string plain = text.Replace(":", "").ToLowerInvariant();
        for (int i = 0; i + 8 <= Key.Length; i++)
            Assert.DoesNotContain(Key.Substring(i, 8), plain);
    }

    public static void SameJson(string expected, JsonNode? actual) =>
        Assert.True(JsonNode.DeepEquals(Json(expected), actual), actual?.ToJsonString());

    /// <summary>The whole meaning of an entry, keys included, as text to compare.</summary>
    public static string Meaning(Entry entry) => entry switch
    {
        Sa sa => Terminal.Json(SaView.From(sa, default))
            + Convert.ToHexString([.. sa.Keys.KeyAndSalt, .. sa.Keys.IntegrityKey]),
        Policy policy => Terminal.Json(PolicyView.From(policy)),
        Route route => Terminal.Json(RouteView.From(route)),
        _ => Terminal.Json(NeighborView.From((Neighbor)entry)),
    };
}
