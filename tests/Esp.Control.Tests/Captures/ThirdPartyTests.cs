using Esp.Core;

namespace Esp.Control.Tests;

/// <summary>What other ESP stacks sent, and the published vectors.</summary>
public class ThirdPartyTests
{
    [Fact]
    public void Every_capture_decrypts() => Assert.All(Load("captures.json")["captures"]!.AsArray(), capture =>
    {
        Sa[] sas = [.. capture!["sas"]!.AsArray().Select(sa => ToSa(sa!))];
        int packets = (int)capture["esp_packets"]!;
        var (summary, output) = Decrypt(sas, File.ReadAllBytes(Repository.ExternalData($"esp/{capture["file"]}")));
        Assert.Equal(((int)capture["frames"]!, packets), (summary.Frames, summary.Written));
        Assert.Equal(summary.Frames - packets, (long)summary.Drops["not-for-us"]);
        Assert.Empty(summary.Warnings);

        if (capture["sas"]!.AsArray().Any(sa => sa!["nested_in"] is not null))
            (_, output) = Decrypt(sas, output);
        Assert.Equal(Enumerable.Repeat("01", packets), // ICMP
            CaptureFiles.ReadAll(output).Frames.Select(frame => frame.Hex.Substring(18, 2)));
    });

    [Fact]
    public void Every_known_answer_with_whole_packets_holds()
    {
        JsonNode[] vectors = [.. Load("known-answers.json")["vectors"]!.AsArray().OfType<JsonNode>()
            .Where(vector => vector["plain_ip_packet"] is not null && vector["esp_ip_packet"] is not null)];
        Assert.True(vectors.Length >= 25);
        Assert.All(vectors, vector =>
        {
            byte[] packet = Convert.FromHexString((string)vector["esp_ip_packet"]!);
            var (summary, output) = Decrypt([ToSa(vector)], new CaptureFiles().Pcap(LinkLayer.RawIp, false, packet));
            Assert.DoesNotContain(summary.Drops, drop => drop.Value > 0);
            Assert.Equal((string?)vector["plain_ip_packet"], Assert.Single(CaptureFiles.ReadAll(output).Frames).Hex);
        });
    }

    private static JsonNode Load(string name) =>
        JsonNode.Parse(File.ReadAllText(Repository.ExternalData($"esp/{name}")))!;

    private static Sa ToSa(JsonNode given)
    {
        (string cipher, string mac, int icv) =
            ((string)given["cipher"]!, (string)given["integrity"]!, (int)given["icv_len"]!);
        cipher = cipher is "aes-gcm" or "aes-ccm" ? $"{cipher}-{icv}" : cipher;
        mac = mac is "aead" or "none" ? "null" : $"{mac.Replace("xcbc-mac", "xcbc")}-{8 * icv}";
        JsonNode entry = Json($$"""
            {'id': 'spi {{given["spi"]}}', 'spi': 256, 'mode': '{{given["mode"]}}',
             'udp': {{(given["udp_encapsulation"] is null ? "null" : "{}")}},
             'encryption': {'algorithm': '{{cipher}}', 'key': '{{given["key"]}}{{given["salt"]}}'},
             'integrity': {'algorithm': '{{mac}}', 'key': '{{given["integrity_key"]}}'} }
            """);
        var sa = (Sa)Accepted(Json("{'allowLegacyAlgorithms': true}").With("sas", entry), Purpose.Decrypt).Entries[0];

        // Set afterwards, because DPDK's vectors have reserved SPIs, which no configuration may have.
        return sa with { Settings = sa.Settings with { Spi = Convert.ToUInt32((string)given["spi"]!, 16) } };
    }

    private static (CaptureSummary Summary, byte[] Output) Decrypt(Sa[] sas, byte[] capture)
    {
        using var output = new MemoryStream();
        CaptureSummary summary = CaptureJob.Run(CaptureMode.Decrypt, CryptoChoice.Auto, CaptureEntries.ToDecrypt(sas),
            CaptureReader.Open(new MemoryStream(capture)), () => new CaptureWriter(output, false, false), _ => { });
        return (summary, output.ToArray());
    }
}
