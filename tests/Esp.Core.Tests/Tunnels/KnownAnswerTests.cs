using System.Text.Json;

namespace Esp.Core.Tests;

public sealed class KnownAnswerTests : GatewayTest
{
    [Fact]
    public void Every_published_packet_passes_the_whole_inbound_path()
    {
        using JsonDocument file =
            JsonDocument.Parse(File.ReadAllBytes(Repository.ExternalData("esp/known-answers.json")));
        JsonElement[] vectors = [.. file.RootElement.GetProperty("vectors").EnumerateArray()
            .Where(v => v.GetProperty("plain_ip_packet").GetString() is not null)
            .Where(v => v.GetProperty("cipher").GetString() is not ("blowfish-cbc" or "cast5-cbc"))];
        Rig.Apply(new TestPolicy { Local = ["0.0.0.0/0", "::/0"], Remote = ["0.0.0.0/0", "::/0"] },
            Changes.Route("0.0.0.0/0", Lan, Host(4)), Changes.Route("::/0", Lan, Host(6)));

        Assert.True(vectors.Length >= 38);
        Assert.All(vectors, Check);
    }

    private static KeyMaterial KeysOf(JsonElement vector)
    {
        string cipher = vector.GetProperty("cipher").GetString()!,
            integrity = vector.GetProperty("integrity").GetString()!;
        int icv = vector.GetProperty("icv_len").GetInt32();
        string[] names = [cipher.Replace("null-", ""), $"{cipher}-{icv}", $"{integrity.Replace("-mac", "")}-{icv * 8}"];
        return new(CipherInfo.All.First(c => names.Contains(c.Name)).Id,
            [.. Hex(vector, "key"), .. Hex(vector, "salt")],
            IntegrityInfo.All.FirstOrDefault(i => i.Name == names[2])?.Id ?? Integrity.Null,
                Hex(vector, "integrity_key"));
    }

    private static byte[] Hex(JsonElement vector, string name) =>
        Convert.FromHexString(vector.GetProperty(name).GetString() ?? "");

    private void Check(JsonElement vector)
    {
        byte[] plain = Hex(vector, "plain_ip_packet"), esp = Hex(vector, "esp_ip_packet");
        esp = esp.Length > 0 ? esp : In.Wrap(Hex(vector, "esp"));
        TestSa sa = In.With(s => s with
        {
            Spi = esp.Spi(),
            Destination = AddressOf(esp.Destination()),
            Esn = vector.GetProperty("esn").GetBoolean(),
            Mode = Enum.Parse<SaMode>(vector.GetProperty("mode").GetString()!, ignoreCase: true),
        });
        Rig.Apply(new Deletion(sa));
        Rig.Apply(sa with { Keys = KeysOf(vector), Sequence = vector.GetProperty("seq_hi").GetUInt64() << 32 });

        SentFrame[] sent = Rig.FromWan(esp);
        if (plain.HasValidHeader())
            AssertDelivered(plain, sent);
        else
            AssertDropped(DropReason.Malformed, sent);
    }
}
