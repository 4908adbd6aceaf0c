using System.Text;
using CsCheck;

namespace Esp.Control.Tests;

public class SyntaxTests
{
    private static readonly string Example = File.ReadAllText(Repository.File("examples/appliance.jsonc"));

    private static string Valid => AGateway().With("sas", AnSa()).With("policies", APolicy()).ToJsonString();

    [Theory]
    [InlineData("utf-8", true)]
    [InlineData("utf-16", true)]
    [InlineData("utf-16", false)]
    [InlineData("utf-16BE", true)]
    [InlineData("utf-16BE", false)]
    [InlineData("utf-32", true)]
    public void A_file_saved_on_Windows_means_the_same(string encodingName, bool byteOrderMark)
    {
        var encoding = Encoding.GetEncoding(encodingName);
        byte[] bytes = encoding.GetBytes((byteOrderMark ? "\uFEFF" : "") + Example.ReplaceLineEndings("\r\n"));
        Assert.Equal(Meanings(Encoding.UTF8.GetBytes(Example)), Meanings(bytes));
    }

    [Theory]
    [InlineData("\"connection\"", "\"CONNECTION\"")]
    [InlineData("\"connection\"", "\"\\u0063onnection\"")]
    [InlineData("aes-gcm-16", "AES-GCM-16")]
    [InlineData("4097", "\"0X1001\"")]
    [InlineData("4097", "4097.0")]
    [InlineData("4097", "/* a comment */ 4097 // and another\n")]
    [InlineData("\"}]}", "\",},],}")]
    [InlineData("\"spi\"", "\"udp\":null,\"spi\"")]
    [InlineData(Key, "0xC0FFEE0102030405060708090A0B0C0DDEADBEEF")]
    [InlineData(Key, "c0:ff:ee:01:02:03:04:05:06:07:08:09:0a:0b:0c:0d:de:ad:be:ef")]
    [InlineData("[\"198.19.0.0/24\"]", "\"198.19.0.0/24\"")]
    public void Another_spelling_means_the_same(string clean, string other)
    {
        Assert.Contains(clean, Valid);
        Assert.Equal(
            Meanings(Encoding.UTF8.GetBytes(Valid)), Meanings(Encoding.UTF8.GetBytes(Valid.Replace(clean, other))));
    }

    [Fact]
    public void All_problems_are_reported_with_line_and_field()
    {
        string text = Example.Replace("\"replayWindow\"", "\"replayWindwo\"").Replace("9000", "90000")
            .Replace("\"priority\": 10,", "\"priority\": 10, \"Priority\": 11,");
        Assert.Equal(
            [
                new("ports[0].mtu", LineOf("9000"), "must be a whole number from 576 to 9600"),
                new("policies[0].priority", LineOf("\"priority\""), "is given twice"),
                new Problem("sas[1].replayWindwo", LineOf("replayWindow"),
                    "unknown field; did you mean \"replayWindow\"?"),
            ],
            ProblemsOf(text));

        static int LineOf(string text) => Example[..Example.IndexOf(text, StringComparison.Ordinal)].Split('\n').Length;
    }

    [Theory]
    [InlineData("", "nothing to read")]
    [InlineData("// only a comment", "not valid JSON")]
    [InlineData("[]", "must be an object")]
    [InlineData("{\"sas\": [", "ends too early")]
    [InlineData("{} {}", "more text follows")]
    [InlineData("{\"sas\": [] \"ports\": []}", "expected a comma")]
    [InlineData("{\u201Csas\u201D: []}", "straight double quotes")]
    [InlineData($"{{\"key\": f{Key}}}", "need straight double quotes")]
    [InlineData("[[[[[[[[[[[[[[[[[[[[]]]]]]]]]]]]]]]]]]]]", "nested too deeply")]
    public void Broken_JSON_is_explained(string text, string cause)
    {
        Problem problem = Assert.Single(ProblemsOf(text));
        Assert.Contains(cause, problem.Detail);
        HoldsNoKey(problem.Detail);
    }

    [Theory]
    [InlineData("10.1")]
    [InlineData("198.18.0.010")]
    [InlineData("0xc6.18.0.1")]
    [InlineData("3323068417")]
    [InlineData("198.18.0.256")]
    [InlineData("198.18.0.1.")]
    [InlineData("198.18.0.1:4500")]
    [InlineData("198.18.0.1/32")]
    [InlineData("fe80::1%eth0")]
    [InlineData("[2001:db8::1]")]
    [InlineData("::ffff:198.18.0.01")]
    public void A_loose_address_is_refused(string address) =>
        Refused(AGateway().With("sas", AnSa($"'source': '{address}'")), "sas[0].source", "must be an IP address");

    [Fact]
    public void A_name_cannot_steer_the_terminal() =>
        Refused(AGateway("'\\u001b[2J': 1"), "\\u001b[2J", "unknown field");

    [Fact]
    public void The_text_is_wiped_after_reading()
    {
        byte[] bytes = Encoding.UTF8.GetBytes(Valid);
        new Document(bytes).Dispose();
        Assert.All(bytes, b => Assert.Equal(0, b));
    }

    [Fact]
    public void A_key_in_place_of_any_name_or_value_is_not_repeated()
    {
        string[] parts = Example.Split('"');
        int refused = 0;
        string withColons = string.Join(':', Key.Chunk(2).Select(pair => new string(pair)));
        foreach (string key in new[] { Key, "0x" + Key, withColons })
        {
            for (int i = 1; i < parts.Length; i += 2)
            {
                IReadOnlyList<Problem> problems =
                    ProblemsOf(string.Join('"', [.. parts[..i], key, .. parts[(i + 1)..]]));
                HoldsNoKey(string.Join('\n', problems));
                refused += problems.Count;
            }
        }
        Assert.True(refused > parts.Length);
    }

    [Fact]
    public void Any_damage_gives_a_configuration_or_problems_and_never_a_key()
    {
        byte[] original = Encoding.UTF8.GetBytes(Example.Replace("000102030405060708090a0b0c0d0e0f10111213", Key));
        Gen<byte> bytes = Gen.OneOf(Gen.Byte, Seeded.OneOf("\"\\{}[]:,/-.0e"u8.ToArray()));
        Seeded.Sample(Gen.Select(Gen.Int[0, original.Length - 1], bytes).Array[1, 4], edits =>
        {
            byte[] damaged = [.. original];
            foreach ((int at, byte value) in edits)
                damaged[at] = value;
            (Configuration? result, IReadOnlyList<Problem> problems) = Read(damaged);
            Assert.Equal(result is null, problems.Count > 0);
            HoldsNoKey(string.Join('\n', problems));
        });
    }

    [Fact]
    public void Any_value_in_any_field_gives_problems_or_something_that_the_dataplane_can_be_sent()
    {
        string[] values =
        [
            "null", "true", "0", "-1", "1.5", "1e400", "4294967296", "18446744073709551616", "\"\"", "\"0x\"", "\"-\"",
            "\"\\ud800\"", "\"\\u0000\"", "\"::\"", "\"ff02::1\"", "\"224.0.0.0/4\"", "\"unix:\\u0000\"", "[]", "[[]]",
            "[null]", "{}", $"\"{new string('é', 64)}\"", $"\"{new string('x', 1024)}\"",
        ];
        var syntax = new System.Text.Json.JsonDocumentOptions { CommentHandling = Document.Syntax.CommentHandling };
        Seeded.Sample(Gen.Select(Gen.Int[0, 999], Seeded.OneOf(values)), choice =>
        {
            JsonNode file = JsonNode.Parse(Example, documentOptions: syntax)!;
            List<JsonNode> nodes = [.. Descendants(file)];
            nodes[choice.Item1 % nodes.Count].ReplaceWith("HERE");
            (Configuration? result, IReadOnlyList<Problem> problems) =
                Read(Encoding.UTF8.GetBytes(file.ToJsonString().Replace("\"HERE\"", choice.Item2)));
            Assert.Equal(result is null, problems.Count > 0);
            using var writer = new ChangeWriter();
            result?.Entries.ForEach(entry => entry.WriteTo(writer));
            Assert.True(result is null || ConfigureMessage.Build(result.Settings, [0]).Length > 0);
        });

        static IEnumerable<JsonNode> Descendants(JsonNode node) =>
            ((node as JsonObject)?.Select(member => member.Value) ?? node as JsonArray ?? [])
            .SelectMany(child => Descendants(child!).Prepend(child!));
    }

    private static string[] Meanings(byte[] bytes)
    {
        (Configuration? result, IReadOnlyList<Problem> problems) = Read(bytes);
        Assert.Empty(problems);
        return [.. result!.Entries.Select(Meaning)];
    }
}
