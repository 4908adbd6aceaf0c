using System.Text;
using Org.BouncyCastle.Asn1;
using Org.BouncyCastle.Asn1.Cms;
using static Esp.Sap.Tests.Samples;

namespace Esp.Sap.Tests;

/// <summary>Certificates of each kind, made by OpenSSL.</summary>
public sealed class OpenSsl : IDisposable
{
    public OpenSsl()
    {
        Run("genpkey -genparam -algorithm DSA -pkeyopt pbits:1024 -pkeyopt qbits:160 -out dsa.group");
        foreach ((string name, string kind) in new[]
        {
            ("ec", "ec -pkeyopt ec_paramgen_curve:P-256"), ("rsa", "rsa:2048"), ("short", "rsa:512"),
            ("dsa", "dsa:dsa.group"),
        })
        {
            Run($"req -x509 -newkey {kind} -nodes -subj /CN={name} -keyout {name}.key -out {name}.crt");
        }
        Run("genpkey -algorithm DHX -pkeyopt dh_rfc5114:1 -out dh.key");
        Run("pkey -in dh.key -pubout -out dh.pub");
        Run("x509 -new -subj /CN=dh -force_pubkey dh.pub -key ec.key -out dh.crt");
    }

    internal Workspace Files { get; } = new();

    public void Dispose() => Files.Dispose();

    internal string Run(string line) => Files.OpenSsl(line).Succeeds();

    internal byte[] Output(string line, byte[] input)
    {
        File.WriteAllBytes(Files["in"], input);
        Run($"{line} -in in -out out");
        return Files.Read("out");
    }

    internal SapKey Key(string name) => SapKey.Read([.. Files.Read($"{name}.crt"), .. Files.Read($"{name}.key")]);
}

/// <summary>OpenSSL verifies and decrypts what the library makes, and the library what OpenSSL makes.</summary>
public sealed class OpenSslTests(OpenSsl ssl) : IClassFixture<OpenSsl>
{
    private const string Old = "-provider legacy -provider default";

    private static readonly byte[] Plain = Encoding.ASCII.GetBytes(Text);
    private static readonly SapWriter Draft = Writer with { Dialect = Dialect.Draft, Choice = new(Lenient) };

    [Theory]
    [InlineData("ec", 2, "sha256"), InlineData("ec", 4, "sha256"), InlineData("rsa", 2, "sha256")]
    [InlineData("short", 4, "sha1"), InlineData("dsa", 2, "sha1")]
    public void OpenSSL_verifies_ours(string name, int type, string digest)
    {
        SapWriter writer = Draft with { Signer = ssl.Key(name), IncludesCertificate = type == 4, Recipient = Cms };
        byte[] packet = writer.Announce();
        (int written, byte[] signature, byte[] signed) = SplitSigned(packet);
        File.WriteAllBytes(ssl.Files["signed"], signed);
        string verify = "cms -verify -binary -inform DER -content signed -noverify"
            + (type == 2 ? $" -certfile {name}.crt" : "");

        Assert.Equal(signed, ssl.Output(verify, signature));
        string printed = Encoding.ASCII.GetString(ssl.Output("cms -cmsout -print -inform DER", signature));
        Assert.Equal((type, 0), (written, packet[9]));
        Assert.Contains("signingTime", printed);
        Assert.Contains($"algorithm: {digest} (", printed);

        // The first byte of the time-out.
        signed[8] ^= 1;
        File.WriteAllBytes(ssl.Files["signed"], signed);
        ssl.Files.OpenSsl($"{verify} -in in -out out").Fails("verify", status: 4);
    }

    [Theory]
    [InlineData("ec", 4, "sha256", null), InlineData("ec", 2, "sha384 -keyid", null)]
    [InlineData("rsa", 2, "sha512", null)]
    [InlineData("rsa", 2, "md5", "MD5"), InlineData("rsa", 2, "sha1", "SHA-1"), InlineData("dsa", 2, "sha1", "DSA")]
    [InlineData("short", 4, "sha1", "RSA of 512 bits")]
    public void We_verify_theirs(string name, int type, string digest, string? weakness)
    {
        byte[] packet = Signed(name, type, $"-md {digest}");
        SapKey[] known = type == 2 ? [SapKey.Read(ssl.Files.Read($"{name}.crt"))] : [];

        Assert.Equal($"CN={name}", Verify(packet, new(weakness is not null), known)!.Key.Name);
        if (weakness is not null)
            Refused($"{weakness}, which needs allowLegacyAlgorithms", () => Verify(packet, Strict, known));
        packet[^3] ^= 1;
        Refused("its signature is wrong", () => Verify(packet, Lenient, known));
    }

    [Fact]
    public void The_draft_demands_the_signing_time() =>
        Refused("signing time", () => Verify(Signed("ec", 4, "-noattr"), Strict));

    [Fact]
    public void A_certificate_that_does_not_fit_is_named_as_the_cause() =>
        Refused("1020 fit", (Draft with { Signer = ssl.Key("rsa"), IncludesCertificate = true }).Announce);

    [Theory]
    [InlineData("ec", false, "aes-256-cbc"), InlineData("rsa", false, "rsaesOaep")]
    [InlineData("ec", true, "des-ede3-cbc")]
    [InlineData("short", true, "rsaEncryption"), InlineData("dh", true, "id-smime-alg-ESDH")]
    public void OpenSSL_decrypts_ours(string name, bool isLegacy, string algorithm)
    {
        (byte[] header, byte[] payload) =
            SplitHybrid((Draft with { Recipient = ssl.Key(name), Choice = new(new(isLegacy), isLegacy) }).Announce());
        File.WriteAllBytes(ssl.Files["payload"], payload);

        Assert.Equal(Plain,
            ssl.Output($"cms -decrypt -binary -inform DER -content payload -recip {name}.crt -inkey {name}.key",
                header));
        Assert.Contains(algorithm, Encoding.ASCII.GetString(ssl.Output("cms -cmsout -print -inform DER", header)));
    }

    [Theory]
    [InlineData("ec", "-aes128", null), InlineData("ec", "-aes256 -keyid -keyopt ecdh_kdf_md:sha256", null)]
    [InlineData("rsa", "-aes192 -keyid", null), InlineData("rsa", "-aes256 -keyopt rsa_padding_mode:oaep", null)]
    [InlineData("rsa", "-des3", "3DES"), InlineData("rsa", $"-rc2-40-cbc {Old}", "RC2")]
    [InlineData("short", "-des3", "RSA of 512 bits"), InlineData("dh", "-des3", "Diffie-Hellman")]
    [InlineData("dh", "-aes128", "Diffie-Hellman")]
    public void We_decrypt_theirs(string name, string options, string? weakness)
    {
        byte[] message = ssl.Output($"cms -encrypt -binary -outform DER -recip {name}.crt {options}", Plain);
        var whole = EnvelopedData.GetInstance(ContentInfo.GetInstance(message).Content);
        EncryptedContentInfo content = whole.EncryptedContentInfo;
        var header = new ContentInfo(CmsObjectIdentifiers.EnvelopedData, new EnvelopedData(null, whole.RecipientInfos,
            new EncryptedContentInfo(content.ContentType, content.ContentEncryptionAlgorithm, null), (Asn1Set?)null));
        byte[] packet = Hybrid(2, header.GetEncoded(Asn1Encodable.Der), content.EncryptedContent.GetOctets());

        Assert.Equal(Text, Open(packet, ssl.Key(name), new(weakness is not null)));
        Assert.Null(Open(packet, Cms, Lenient));
        if (weakness is not null)
            Refused($"{weakness}, which needs", () => Open(packet, ssl.Key(name), Strict));
    }

    [Fact]
    public void DES_agrees_both_ways_and_keys_are_tried_in_turn()
    {
        const string Des = $"enc -des-cbc -nopad -K 0123456789abcdef -iv 0000000000000000 {Old}";
        SymmetricKey key = new(Convert.FromHexString("0123456789abcdef")), other = new("otherkey"u8.ToArray());
        int padding = -(4 + Plain.Length) & 7;

        byte[] framed = ssl.Output($"{Des} -d", (Draft with { Secret = key }).Announce()[12..]);
        Assert.Equal(Plain, framed[4..^padding]);
        Assert.Equal((1, padding), (framed[0] >> 7, framed[^1]));

        var packet = SapPacket.Parse(Encrypted(ssl.Output(Des, [0x81, 2, 3, 4, .. framed[4..]])));
        Assert.Equal(Text, new SapReader(Lenient) { Secrets = [other, new(new byte[32]), key] }.Open(packet)!.Text);
        Assert.Null(new SapReader(Lenient) { Secrets = [other] }.Open(packet));
        Refused("DES, which needs", () => new SapReader(Strict) { Secrets = [key] }.Open(packet));
    }

    [Fact]
    public void A_key_of_another_certificate_is_refused() =>
        Refused("does not belong", () => SapKey.Read([.. ssl.Files.Read("rsa.crt"), .. ssl.Files.Read("short.key")]));

    private byte[] Signed(string name, int type, string options)
    {
        byte[] unsigned = Draft.Announce();
        return WithHeader(unsigned, Framed(type, 0, ssl.Output($"cms -sign -binary -nosmimecap -outform DER {options}"
            + $" -signer {name}.crt -inkey {name}.key{(type == 2 ? " -nocerts" : "")}", unsigned)));
    }
}
