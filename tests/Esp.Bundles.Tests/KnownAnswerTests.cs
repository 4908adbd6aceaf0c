using System.Formats.Asn1;
using System.Security.Cryptography;
using System.Text.Json.Nodes;
using Org.BouncyCastle.Security;

namespace Esp.Bundles.Tests;

public class KnownAnswerTests
{
    [Theory]
    [InlineData("password", "D1DAA78615F287E6", "8C627C897323A2F8", "C436F541", 5, "EFE598EF21B33D6D",
        "A353020100A01A06092A864886F70D01050C300D040812345678785634120201053020060B2A864886F70D0109100309301106052B0E03"
        + "02070408EFE598EF21B33D6D0410B81B2565EE373CA6DEDCA26A178B0C10")]
    [InlineData("All n-entities must communicate with other n-entities via n-1 entiteeheehees",
        "6A8970BF68C92CAEA84A8DF28510858607126380CC47AB2D",
        "8C637D887223A2F965B566EB014B0FA5D52300A3F7EA40FFFC577203C71BAF3B", "FA060A45", 500, "BAF1CA7931213C4E",
        "A36F020100A01B06092A864886F70D01050C300E04081234567878563412020201F43023060B2A864886F70D010910030930140608"
        + "2A864886F70D03070408BAF1CA7931213C4E0428C03C514ABDB9E2C5AAC038572B5E24553876B377AAFB82ECA5A9D73F8AB143D9EC"
        + "74E6CAD7DB260C")]
    public void The_vector_of_RFC_3211_holds_both_ways(
        string password, string kek, string key, string padding, int iterations, string iv, string encoded)
    {
        using var secret = Secret.Password(password);
        var derivation = new Derivation(Hex("1234567878563412"), iterations, HashAlgorithmName.SHA1);
        var wrapping = new Cbc(kek.Length == 16 ? BlockCipher.Des : BlockCipher.TripleDes, Hex(iv));
        var writer = new AsnWriter(AsnEncodingRules.DER);
        Recipient.Wrap(Hex(key), secret, derivation, wrapping, new FixedPadding(Hex(padding))).Write(writer);
        Assert.Equal(encoded, Convert.ToHexString(writer.Encode()));

        var recipient = Recipient.Read(new AsnReader(Hex(encoded), AsnEncodingRules.DER));
        Assert.Equal(Hex(key), recipient.Unwrap(secret));
        Assert.Equal(Hex(key), (recipient with { Derivation = null }).Unwrap(Secret.Kek(Hex(kek))));
        Assert.Null(recipient.Unwrap(Secret.Password("another")));
    }

    [Theory]
    [InlineData("rustcrypto-enveloped-pwri.der", null)]
    [InlineData("cryptlib-pw_enc2.p7m", null)]
    [InlineData("cryptlib-pw_enc1.p7m", "not EnvelopedData")]
    [InlineData("cryptlib-pw_enc3.p7m", "version is not 0")]
    public void A_message_of_another_program_opens_or_is_refused(string name, string? reason)
    {
        JsonNode expected = JsonNode.Parse(File.ReadAllText(Repository.ExternalData("cms/expected.json")))!["messages"]!
            .AsArray().Single(message => $"{message!["file"]}" == name)!;
        byte[] file = File.ReadAllBytes(Repository.ExternalData($"cms/{name}"));
        using var secret = Secret.Password($"{expected["password"]}");
        if (reason is null)
            Assert.Equal(Hex($"{expected["plaintext"]}"), Bundle.Open(file, secret).Content);
        else
            Assert.Contains(reason, Assert.Throws<InvalidDataException>(() => Bundle.Open(file, secret)).Message);
    }

    private static byte[] Hex(string digits) => Convert.FromHexString(digits);

    private sealed class FixedPadding(byte[] padding) : SecureRandom(null)
    {
        public override void NextBytes(byte[] buf, int off, int len) => NextBytes(buf.AsSpan(off, len));

        public override void NextBytes(Span<byte> buffer) => padding.CopyTo(buffer);
    }
}
