using System.Formats.Asn1;
using System.Security.Cryptography;

namespace Esp.Bundles.Tests;

public class EnvelopeTests
{
    private static readonly Sealing Quick = new() { Iterations = Sealing.MinIterations };
    private static readonly Secret Password = Secret.Password("horse"), Key = Secret.Kek(SHA256.HashData([1]));
    private static readonly TypedBundle Backup = new("backup", 2);
    private static readonly byte[] Content = [.. "the keys of a gateway"u8];

    [Fact]
    public void The_defaults_are_strong_and_the_output_is_DER()
    {
        byte[] file = Bundle.Seal(Content, [Password]);
        Envelope envelope = Envelope.Read(file);
        Recipient only = Assert.Single(envelope.Recipients);
        Assert.Equal((BlockCipher.Aes256, BlockCipher.Aes256, 600_000, HashAlgorithmName.SHA256),
            (envelope.Encryption.Cipher, only.Wrapping.Cipher, only.Derivation!.Iterations, only.Derivation.Hash));
        Assert.Equal(file.Length, new AsnReader(file, AsnEncodingRules.DER).ReadEncodedValue().Length);
    }

    [Fact]
    public void Each_recipient_opens_it_and_nobody_else()
    {
        Secret[] secrets = [Password, Secret.Password("staple"), Key];
        byte[] file = Bundle.Seal(Content, secrets, Quick);
        Assert.All(secrets, secret => Assert.Equal(Content, Bundle.Open(file, secret, requireMac: true).Content));
        Assert.Contains("wrong password", Refusal(() => Bundle.Open(file, Secret.Password("Horse"))));
        Assert.Contains("blank at the end", Refusal(() => Bundle.Open(file, Secret.Password("horse "))));
        Assert.Contains("wrong key", Refusal(() => Bundle.Open(file, Secret.Kek(new byte[32]))));
        Assert.Contains("wrong key", Refusal(() => Bundle.Open(file, Secret.Kek(new byte[8]))));
        Assert.Contains("not sealed with a password", Refusal(() => Bundle.Open(Bundle.Seal([], [Key]), Password)));
    }

    [Fact]
    public void Every_cipher_carries_every_length_around_a_block() => Assert.All(BlockCipher.ForSealing, cipher =>
        Assert.All(Enumerable.Range(0, 34).Select(RandomNumberGenerator.GetBytes), content => Assert.Equal(content,
            Bundle.Open(Bundle.Seal(content, [Password], Quick with { Cipher = cipher }), Password).Content)));

    [Fact]
    public void No_changed_byte_of_a_typed_bundle_goes_unnoticed()
    {
        // With a key, which costs no derivation, every bit is tried; also those of the other recipient.
        byte[] file = Backup.Seal(Content, [Password, Key], Quick);
        Assert.Equal(Content, Backup.Open(file, Key).Bytes);
        for (int at = 0; at < file.Length; at++)
        {
            for (int bit = 0; bit < 8; bit++)
                Refusal(() => Backup.Open(Flipped(file, at, bit), Key));
            Refusal(() => Backup.Open(Flipped(file, at, at % 8), Password));
            Refusal(() => Backup.Open(file.AsMemory(0, at), Key));
        }
        Assert.Contains("other data follows", Refusal(() => Backup.Open((byte[])[.. file, 0], Key)));
    }

    [Fact]
    public void No_changed_byte_of_a_plain_bundle_goes_unnoticed()
    {
        byte[] file = Bundle.Seal(Content, [Password], Quick);
        Assert.All(Enumerable.Range(0, file.Length), at => Refusal(() => Bundle.Open(Flipped(file, at, 0), Password)));
    }

    [Fact]
    public void The_MAC_cannot_be_stripped() => Assert.Contains("integrity check is missing", Refusal(() =>
        Bundle.Open(Frame(Envelope.Read(Bundle.Seal(Content, [Password], Quick)).Covered), Password)));

    [Fact]
    public void A_typed_bundle_knows_its_kind_its_version_and_its_digest()
    {
        byte[] file = Backup.Seal(Content, [Key]), inner = Bundle.Open(file, Key).Content;
        Assert.Equal(2, (Backup with { Version = 3 }).Open(file, Key).Version);
        Assert.Contains("format version 2", Refusal(() => (Backup with { Version = 1 }).Open(file, Key)));
        Assert.Contains("not an esp connection", Refusal(() => new TypedBundle("connection", 2).Open(file, Key)));
        Assert.Contains("not an esp backup", Refusal(() => Backup.Open(Bundle.Seal(Content, [Key]), Key)));
        Assert.All(Enumerable.Range(0, inner.Length),
            at => Refusal(() => Backup.Open(Bundle.Seal(Flipped(inner, at, 0), [Key]), Key)));
    }

    [Fact]
    public void The_limits_refuse_before_any_work()
    {
        Assert.Contains("iteration count is not within", Refusal(() => Bundle.Open(Asking(1, int.MaxValue), Password)));
        Assert.Contains("iterations in all", Refusal(() => Bundle.Open(Asking(4, Derivation.MaxIterations), Password)));
        Assert.Contains("more than 64 recipients", Refusal(() => Bundle.Open(Asking(65, 1), Password)));
        byte[] deep = [.. Enumerable.Repeat<byte[]>([0x30, 0x80], 100_000).SelectMany(header => header)];
        Assert.Contains("nested deeper than 32", Refusal(() => Bundle.Open(deep, Password)));
        Assert.Contains("iteration count", Refusal(() => Bundle.Seal([], [Password], new() { Iterations = 999 })));
        Assert.Contains("needs a key of 32", Refusal(() => Bundle.Seal([], [Secret.Kek(new byte[16])])));

        static byte[] Asking(int recipients, int iterations)
        {
            Cbc cbc = Cbc.Fresh(BlockCipher.Aes256);
            var recipient = new Recipient(new Derivation([1], iterations, HashAlgorithmName.SHA1), cbc, new byte[48]);
            return Envelope.Write(Enumerable.Repeat(recipient, recipients), cbc, new byte[16], new byte[32]);
        }
    }

    [Fact]
    public void Damage_gives_a_clear_error_and_nothing_else()
    {
        Secret shortKey = Secret.Kek(SHA256.HashData([2]).AsSpan(0, 24));
        foreach (BlockCipher cipher in (BlockCipher[])[BlockCipher.Aes192, BlockCipher.TripleDes])
        {
            // Without its MAC, damage reaches as far as the padding.
            byte[] checkedFile = Bundle.Seal(Content, [shortKey, Password], Quick with { Cipher = cipher });
            byte[] bare = Frame(Envelope.Read(Bundle.Seal(Content, [shortKey], new() { Cipher = cipher })).Covered);
            Assert.False(Bundle.Open(bare, shortKey).IsVerified);
            Assert.InRange(
                Damage.Of(bare, 5000).Count(file => Damage.Survives(() => Bundle.Open(file, shortKey))), 1, 999);
            foreach (byte[] file in Damage.Of(checkedFile, 5000))
                Damage.Survives(() => Assert.Equal(Content, Bundle.Open(file, shortKey).Content));
        }
    }

    private static string Refusal(Func<object> step) => Assert.Throws<InvalidDataException>(step).Message;

    private static byte[] Flipped(byte[] file, int at, int bit) =>
        [.. file[..at], (byte)(file[at] ^ (1 << bit)), .. file[(at + 1)..]];

    /// <summary>An EnvelopedData of indefinite length around the fields.</summary>
    private static byte[] Frame(IEnumerable<ReadOnlyMemory<byte>> fields) =>
    [
        .. Convert.FromHexString("308006092A864886F70D010703A0803080"),
        .. fields.SelectMany(field => field.ToArray()),
        .. new byte[6],
    ];
}
