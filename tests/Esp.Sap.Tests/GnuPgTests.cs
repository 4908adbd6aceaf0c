using static Esp.Sap.Tests.Samples;

namespace Esp.Sap.Tests;

/// <summary>A GnuPG home of its own, with a key of each kind.</summary>
public sealed class GnuPg : IDisposable
{
    public GnuPg()
    {
        foreach ((string name, string signing, string encrypting) in new[]
        {
            ("curve", "ed25519", "cv25519"), ("nist", "nistp384", "nistp256"), ("rsa", "rsa2048", "rsa2048"),
            ("short", "rsa1024", "rsa1024"), ("dsa", "dsa1024", "elg1024"),
        })
        {
            Run($"--passphrase= --quick-generate-key <{name}@example.net> {signing} sign,cert never").Succeeds();
            string fingerprint = Key(name, "--export").Fingerprint;
            Run($"--passphrase= --quick-add-key {fingerprint} {encrypting} encr never").Succeeds();
        }
    }

    internal Workspace Files { get; } = new();

    public void Dispose()
    {
        Files.Run("gpgconf", "--homedir", Files.Folder, "--kill", "gpg-agent");
        Files.Dispose();
    }

    internal Result Run(string line) => Files.Run("gpg",
        ["--homedir", Files.Folder, .. $"--batch --yes --always-trust --pinentry-mode=loopback {line}".Split(' ')]);

    internal byte[] Output(string line, byte[] input)
    {
        File.WriteAllBytes(Files["in"], input);
        Run($"--output out {line}").Succeeds();
        return Files.Read("out");
    }

    internal SapKey Key(string name, string how = "--armor --export-secret-keys") =>
        SapKey.Read(Output($"{how} <{name}@example.net>", []));
}

/// <summary>GnuPG verifies and decrypts what the library makes, and the library what GnuPG makes.</summary>
public sealed class GnuPgTests(GnuPg gpg) : IClassFixture<GnuPg>
{
    private static readonly byte[] Plain = System.Text.Encoding.ASCII.GetBytes(Text);

    public static TheoryData<string, bool> Keys =>
        new() { { "curve", false }, { "nist", false }, { "rsa", false }, { "short", true }, { "dsa", true } };

    [Theory, MemberData(nameof(Keys))]
    public void GnuPG_verifies_ours(string name, bool isLegacy)
    {
        SapWriter writer = Writer with { Dialect = Dialect.Draft, Signer = gpg.Key(name), Recipient = Pgp };
        if (isLegacy)
            Refused("allowLegacyAlgorithms", writer.Announce);
        (int type, byte[] signature, byte[] signed) = SplitSigned((writer with { Choice = new(Lenient) }).Announce());
        File.WriteAllBytes(gpg.Files["sig"], signature);
        string verify = $"{(isLegacy ? "--allow-weak-digest-algos " : "")}--verbose --verify sig in";

        File.WriteAllBytes(gpg.Files["in"], signed);
        Result result = gpg.Run(verify);
        result.Succeeds();
        Assert.Equal((1, name == "short"), (type, result.Errors.Contains("digest algorithm MD5")));

        // The first byte of the time-out.
        signed[8] ^= 1;
        File.WriteAllBytes(gpg.Files["in"], signed);
        gpg.Run(verify).Fails("BAD signature");
    }

    [Theory, MemberData(nameof(Keys))]
    public void GnuPG_decrypts_ours(string name, bool isLegacy)
    {
        SapKey key = gpg.Key(name, "--export");
        (byte[] header, byte[] payload) =
            SplitHybrid((Writer with { Dialect = Dialect.Draft, Recipient = key, Choice = new(Lenient) }).Announce());
        File.WriteAllBytes(gpg.Files["in"], [.. header, .. payload]);

        Result result = gpg.Run($"{(isLegacy ? "--ignore-mdc-error " : "")}--verbose --decrypt in");

        Assert.Equal(Text, result.Succeeds());
        Assert.Contains(isLegacy ? "IDEA encrypted" : "AES256 encrypted", result.Errors.Replace(".CFB", ""));
    }

    [Theory]
    [InlineData("curve", "SHA512", null), InlineData("nist", "SHA384", null), InlineData("rsa", "SHA256", null)]
    [InlineData("rsa", "MD5", "MD5"), InlineData("rsa", "SHA1", "SHA-1"), InlineData("dsa", "SHA1", "DSA")]
    [InlineData("short", "SHA256", "RSA of 1024 bits")]
    public void We_verify_theirs_with_and_without_the_certificate(string name, string digest, string? weakness)
    {
        byte[] unsigned = (Writer with { Dialect = Dialect.Draft }).Announce();
        byte[] signature = gpg.Output(
            $"--allow-weak-digest-algos --digest-algo {digest} -u <{name}@example.net> --detach-sign in", unsigned);
        byte[] ring = gpg.Output($"--export <{name}@example.net>", []);
        // The key, its user ID and the signature of that.
        byte[] certificate =
            ring[..Enumerable.Range(0, 3).Aggregate(0, (at, _) => at + PgpPackets.FirstLength(ring.AsSpan(at))!.Value)];
        int words = (signature.Length + 3) / 4;
        byte[] bare = WithHeader(unsigned, Framed(1, words, signature));
        byte[] full = WithHeader(unsigned, Framed(3, words, [.. signature, .. certificate]));
        SapKey key = SapKey.Read(certificate);

        Assert.Null(Verify(bare, Lenient));
        Assert.True(Verify(bare, new(weakness is not null), key)!.IsKnown);
        Assert.Equal((key.Fingerprint, false),
            Verify(full, Lenient) is { } s ? (s.Key.Fingerprint, s.IsKnown) : default);
        if (weakness is not null)
            Refused($"{weakness}, which needs allowLegacyAlgorithms", () => Verify(bare, Strict, key));
        bare[^3] ^= 1;
        Refused("its signature is wrong", () => Verify(bare, Lenient, key));
    }

    [Theory]
    [InlineData("curve", "-z 0", null), InlineData("nist", "--compress-algo zip", null)]
    [InlineData("rsa", "-z 9", null)]
    [InlineData("rsa", "--rfc2440 --cipher-algo IDEA", "IDEA"), InlineData("short", "-z 0", "RSA of 1024 bits")]
    [InlineData("rsa", "--rfc2440 --cipher-algo AES", "encryption without integrity")]
    [InlineData("dsa", "--cipher-algo 3DES", "Diffie-Hellman")]
    public void We_decrypt_theirs(string name, string options, string? weakness)
    {
        byte[] packet = Enveloped($"{options} -r <{name}@example.net>", Plain);

        Assert.Equal(Text, Open(packet, gpg.Key(name), new(weakness is not null)));
        Assert.Null(Open(packet, Pgp, Lenient));
        if (weakness is not null)
            Refused($"{weakness}, which needs", () => Open(packet, gpg.Key(name), Strict));
    }

    [Fact]
    public void GnuPG_takes_our_keys_and_the_certificate_in_our_packets()
    {
        string text = SapKey.Generate(KeyFormat.Pgp, "ours");
        SapKey key = SapKey.Read(text);
        byte[] packet = (Writer with { Dialect = Dialect.Draft, Signer = key, IncludesCertificate = true }).Announce();
        (int type, byte[] content, byte[] signed) = SplitSigned(packet);
        int length = 2 + content[1];
        Assert.Equal((3, (length + 3) / 4), (type, packet[9]));

        File.WriteAllBytes(gpg.Files["sig"], content[..length]);
        File.WriteAllBytes(gpg.Files["key"], content[length..]);
        File.WriteAllBytes(gpg.Files["in"], signed);
        gpg.Run("--import key").Succeeds();
        gpg.Run("--verify sig in").Succeeds();

        File.WriteAllText(gpg.Files["key"], key.PublicText);
        gpg.Run("--import key").Succeeds();
        Assert.Equal(Text, Open(Enveloped($"-r {key.Fingerprint}", Plain), key, Strict));

        File.WriteAllText(gpg.Files["key"], text);
        gpg.Run("--import key").Succeeds();
        (byte[] header, byte[] payload) =
            SplitHybrid((Writer with { Dialect = Dialect.Draft, Recipient = key }).Announce());
        Assert.Equal(Plain, gpg.Output("--decrypt in", [.. header, .. payload]));
    }

    [Fact]
    public void A_signature_of_text_serves_for_RFC_2974_but_not_for_a_time_out()
    {
        SapKey key = gpg.Key("curve");
        byte[] ours = (Writer with { Signer = key }).Announce();
        File.WriteAllBytes(gpg.Files["sig"], SapPacket.Parse(ours).Authentication!.Content.Span);
        File.WriteAllBytes(gpg.Files["in"], SapPacket.Parse(ours).SignedBytes());
        Assert.Contains("sigclass 0x01", gpg.Run("--list-packets sig").Succeeds());
        gpg.Run("--verify sig in").Succeeds();

        Assert.NotNull(Verify(Signed(Writer with { Hash = 0x4142 }), Strict, key));
        Refused("does not hold the time-out", () => Verify(Signed(Writer with { Recipient = Pgp }), Strict, key));

        byte[] Signed(SapWriter writer)
        {
            byte[] packet = writer.Announce();
            return WithHeader(packet, Framed(0, null, gpg.Output("-u <curve@example.net> --textmode -b in", packet)));
        }
    }

    [Fact]
    public void A_bomb_within_the_encryption_is_refused() =>
        Refused("inflates", () =>
            Open(Enveloped("-z 9 -r <curve@example.net>", new byte[1 << 22]), gpg.Key("curve"), Strict));

    [Fact]
    public void An_expired_key_signs_nothing()
    {
        gpg.Run("--passphrase= --quick-generate-key <brief@example.net> ed25519 sign,cert 2d").Succeeds();
        SapKey key = gpg.Key("brief");
        var packet = SapPacket.Parse((Writer with { Signer = key }).Announce());
        var reader = new SapReader(Strict) { Keys = [key] };

        Assert.NotNull(reader.Verify(packet, Now));
        Refused("has expired", () => reader.Verify(packet, Now.AddDays(4)));
    }

    [Fact]
    public void Two_keys_in_one_file_are_refused() => Refused("more than one",
        () => SapKey.Read(gpg.Output("--export <curve@example.net> <rsa@example.net>", [])));

    private byte[] Enveloped(string options, byte[] plaintext)
    {
        byte[] message = gpg.Output($"{options} --encrypt in", plaintext);
        int length = PgpPackets.FirstLength(message)!.Value;
        return Hybrid(1, message[..length], message[length..]);
    }
}
