using System.IO.Compression;
using System.Net;
using System.Text.Json.Nodes;
using CsCheck;
using Org.BouncyCastle.Crypto.Parameters;
using Org.BouncyCastle.Security;
using static Esp.Sap.Tests.Samples;

namespace Esp.Sap.Tests;

public sealed class PacketTests
{
    private static readonly SymmetricKey Aes = new(new byte[32]), Des = new("8 bytes!"u8.ToArray());
    private static readonly SapReader Reader = new(Lenient) { Keys = [Pgp, Cms], Secrets = [Des, Aes] };

    private static readonly Gen<SapWriter> Writers = Gen.Select(
        Gen.Int[0, 2], Gen.Bool, Gen.Int[0, 2], Gen.Bool, Gen.Int[0, 4], Gen.UShort,
        (header, compresses, signer, certificate, privacy, hash) => Writer with
        {
            Origin = header == 2 ? IPAddress.Parse("2001:db8::1") : Host,
            Dialect = header == 0 ? Dialect.Draft : Dialect.Rfc2974,
            Choice = new(Lenient),
            Compresses = compresses,
            Signer = signer switch { 1 => Pgp, 2 => Cms, _ => null },
            IncludesCertificate = certificate,
            Recipient = privacy switch { 1 => Pgp, 2 => Cms, _ => null },
            Secret = privacy switch { 3 => Aes, 4 => Des, _ => null },
            Hash = hash,
        });

    private static readonly Gen<string> Lines = Gen.String[Gen.Char[' ', '~'], 0, 300];

    // The first two bytes are such that most get past the header.
    private static readonly Gen<byte[]> Junk = Gen.Select(Gen.Byte[0x20, 0x47], Gen.Byte[0, 9], Gen.Byte.Array[0, 90],
        (flags, words, rest) => (byte[])[flags, words, .. rest]);

    [Fact]
    public void Every_combination_comes_back() => Seeded(Writers.Select(Lines), 300, each =>
    {
        (SapWriter writer, string line) = each;
        byte[] datagram = writer.Announce(Payload.OfSdp(Text + line));
        var packet = SapPacket.Parse(datagram);

        Assert.Equal(datagram, packet.Encode());
        // DES has no check, so once in a while another key's packet would decrypt to what looks like a payload.
        SapReader reader = writer.Secret == Des ? Reader : new(Lenient) { Keys = [Pgp, Cms], Secrets = [Aes] };
        Assert.Equal(Text + line, reader.Open(packet)!.Text);
        Assert.Same(writer.Signer, Reader.Verify(packet, Now)?.Key);
        Assert.Equal((writer.Origin, writer.Dialect), (packet.Origin, packet.Dialect));
        Assert.Equal(packet.IsEncrypted ? writer.Timeout!.Value.ToUnixTimeSeconds() : null,
            packet.TimeoutNear(Now)?.ToUnixTimeSeconds());
    });

    // One number in 256 begins with a zero byte, which PGP leaves out.
    [Fact]
    public void Every_new_key_works()
    {
        for (int i = 0; i < 300; i++)
        {
            SapKey key = NewKey(KeyFormat.Pgp), open = SapKey.Read(key.PublicText);
            byte[] packet = (Writer with { Signer = key, Recipient = open }).Announce();

            Assert.NotNull(Verify(packet, Strict, open));
            Assert.Equal(Text, Open(packet, key, Strict));
        }
    }

    [Fact]
    public void Any_bytes_are_read_or_refused() =>
        Seeded(Junk, 20_000, junk => Damage.Survives(() =>
        {
            var packet = SapPacket.Parse(junk);
            Assert.Equal(packet.SignedBytes(), SapPacket.Parse(packet.Encode()).SignedBytes());
            Assert.Null(Reader.Verify(packet, Now));
            Reader.Open(packet);
        }));

    [Fact]
    public void Damage_is_refused_or_leaves_what_was_signed_alone() => Seeded(Writers, 40, writer =>
    {
        byte[] datagram = writer.Announce();
        foreach (byte[] damaged in Damage.Of(datagram, 60))
        {
            Damage.Survives(() => Reader.Open(SapPacket.Parse(damaged)));
            Damage.Survives(() => Verify(damaged, Lenient));
            Damage.Survives(() => Assert.True(Reader.Verify(SapPacket.Parse(damaged), Now) is not { IsKnown: true }
                || Signed(damaged) == Signed(datagram)));
        }

        // The signature of text that RFC 2974 demands does not tell one kind of line end from another.
        static string Signed(byte[] bytes)
        {
            var packet = SapPacket.Parse(bytes);
            string text = System.Text.Encoding.Latin1.GetString(packet.SignedBytes());
            return packet.IsEncrypted ? text : text.Replace("\r\n", "\n").Replace('\r', '\n');
        }
    });

    [Theory, InlineData(true), InlineData(false)]
    public void The_signature_covers_each_bit_of_the_header_and_the_time_out(bool isPgp)
    {
        byte[] datagram = (Writer with { Signer = isPgp ? Pgp : Cms, Recipient = Pgp }).Announce();
        int timeout = 8 + (4 * datagram[1]);
        foreach (int bit in Enumerable.Range(0, 64).Concat(Enumerable.Range(8 * timeout, 32)))
        {
            byte[] changed = [.. datagram];
            changed[bit / 8] ^= (byte)(1 << (bit % 8));
            Damage.Survives(() => Assert.Null(Reader.Verify(SapPacket.Parse(changed), Now)));
        }
    }

    [Theory, InlineData(true), InlineData(false)]
    public void A_damaged_key_is_read_or_refused(bool isPgp)
    {
        byte[] file = System.Text.Encoding.ASCII.GetBytes(SapKey.Generate(isPgp ? KeyFormat.Pgp : KeyFormat.Cms, "a"));
        Assert.Contains(false, Damage.Of(file, 300).Select(each => Damage.Survives(() => SapKey.Read(each))).ToList());
    }

    [Theory, InlineData(true), InlineData(false)]
    public void A_bomb_is_refused(bool isGzip)
    {
        var packed = new MemoryStream();
        const CompressionMode Mode = CompressionMode.Compress;
        using (Stream packer = isGzip ? new GZipStream(packed, Mode) : new ZLibStream(packed, Mode))
            packer.Write(new byte[16 << 20]);
        Refused("inflates to more than 64 KiB", () =>
            Open([0x21, 0, 0, 1, 1, 1, 1, 1, .. packed.ToArray()], Pgp, Strict));
    }

    [Fact]
    public void The_draft_compresses_with_gzip_and_has_no_payload_type()
    {
        byte[] packet = (Writer with { Dialect = Dialect.Draft, Compresses = true, Hash = 0x1234 }).Announce();
        using var files = new Workspace();
        File.WriteAllBytes(files["payload.gz"], packet[8..]);

        Assert.Equal([0x41, 0, 0x12, 0x34, 198, 18, 0, 1], packet[..8]);
        Assert.Equal(Text, files.Run("gzip", "-dc", "payload.gz").Succeeds());
    }

    [Fact]
    public void AES_GCM_is_a_nonce_the_ciphertext_and_the_tag_and_never_looks_hybrid()
    {
        for (int i = 0; i < 500; i++)
        {
            byte[] body = (Writer with { Dialect = Dialect.Draft, Secret = Aes }).Announce()[12..];
            Org.BouncyCastle.Crypto.IBufferedCipher gcm = CipherUtilities.GetCipher("AES/GCM/NoPadding");
            gcm.Init(false, new AeadParameters(new KeyParameter(new byte[32]), 128, body[..12]));

            Assert.Equal(Text, System.Text.Encoding.ASCII.GetString(gcm.DoFinal(body[12..])));
            Assert.DoesNotContain(body[0], new byte[] { 0x21, 0x22, 0x31, 0x32 });
        }
    }

    [Fact]
    public void A_time_out_is_read_across_2036()
    {
        var before = new DateTimeOffset(2036, 2, 7, 6, 0, 0, TimeSpan.Zero);
        var packet = SapPacket.Parse((Writer with { Secret = Aes, Timeout = before.AddHours(1) }).Announce());

        // The first era ends at 06:28:16.
        Assert.Equal((1904u, before.AddHours(1)), (packet.Timeout!.Value, packet.TimeoutNear(before)!.Value));
    }

    [Fact]
    public void The_fixtures_of_another_implementation_are_read()
    {
        JsonArray fixtures =
            JsonNode.Parse(File.ReadAllText(
                Repository.ExternalData("sap/handmade-packets.json")))!["packets"]!.AsArray();
        Assert.NotEmpty(fixtures);
        foreach (JsonNode? fixture in fixtures)
        {
            string name = (string)fixture!["name"]!;
            var packet = SapPacket.Parse(Convert.FromHexString((string)fixture["udp_payload"]!));

            Assert.Equal(name.Contains("ipv6") ? "2001:db8:85a3::8a2e:370:7334" : "192.168.10.10", $"{packet.Origin}");
            Assert.Equal(name.Contains("encrypted") ? null : "v=0\r\n", new SapReader(Strict).Open(packet)?.Text);
        }
    }

    // Sample() would take a new seed for each case after the first.
    private static void Seeded<T>(Gen<T> cases, int count, Action<T> check)
    {
        var random = new PCG(1, 2974);
        for (int i = 0; i < count; i++)
            check(cases.Generate(random, null, out _));
    }
}
