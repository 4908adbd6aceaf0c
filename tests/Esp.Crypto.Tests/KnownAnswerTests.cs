using System.Text.Json;
using Esp.Model;

namespace Esp.Crypto.Tests;

public class KnownAnswerTests
{
    private static readonly string[] Unsupported = ["blowfish-cbc", "cast5-cbc"];

    [Theory, MemberData(nameof(Rig.Variants), MemberType = typeof(Rig))]
    public void Every_published_packet_opens_and_seals(string variant)
    {
        using var rig = Rig.For(variant);
        using var file = JsonDocument.Parse(File.ReadAllBytes(Repository.ExternalData("esp/known-answers.json")));
        JsonElement[] vectors = [.. file.RootElement.GetProperty("vectors").EnumerateArray()
            .Where(vector => !Unsupported.Contains(Text(vector, "cipher")))];

        Assert.NotEmpty(vectors);
        Assert.All(vectors, vector => Check(rig, vector));
    }

    private static void Check(Rig rig, JsonElement vector)
    {
        using TestSa sa = SaOf(rig, vector);
        Packet published = new(sa, Hex(vector, "esp"), vector.GetProperty("seq_hi").GetUInt32());
        byte[] padding = Hex(vector, "padding");
        byte[] clear =
            [.. Hex(vector, "payload"), .. padding, (byte)padding.Length, vector.GetProperty("next_header").GetByte()];

        (Packet opened, bool ok) = rig.Open([published])[0];
        Assert.True(ok);
        Assert.Equal(clear, opened.Payload);

        // For CBC the engine makes an IV of its own, so sealing cannot give the published packet.
        if (sa.BlockSize == 1)
        {
            byte[] unsealed = [.. published.Bytes[..sa.PayloadOffset], .. clear, .. new byte[sa.IcvSize]];
            Assert.Equal(published.Bytes, rig.Seal([published with { Bytes = unsealed }])[0].Bytes);
        }
    }

    private static TestSa SaOf(Rig rig, JsonElement vector)
    {
        int icvSize = vector.GetProperty("icv_len").GetInt32();
        string cipher = Text(vector, "cipher") switch
        {
            "null-aes-gmac" => "aes-gmac",
            ("aes-gcm" or "aes-ccm") and var family => $"{family}-{icvSize}",
            var name => name,
        };
        string integrity = Text(vector, "integrity") switch
        {
            "none" or "aead" => "null",
            "aes-xcbc-mac" => "aes-xcbc-96",
            var family => $"{family}-{icvSize * 8}",
        };
        return new TestSa(rig.Suite, CipherInfo.All.Single(c => c.Name == cipher).Id,
            [.. Hex(vector, "key"), .. Hex(vector, "salt")], IntegrityInfo.All.Single(i => i.Name == integrity).Id,
            Hex(vector, "integrity_key"), vector.GetProperty("esn").GetBoolean());
    }

    private static string Text(JsonElement vector, string name) => vector.GetProperty(name).GetString()!;

    private static byte[] Hex(JsonElement vector, string name) => Convert.FromHexString(Text(vector, name));
}
