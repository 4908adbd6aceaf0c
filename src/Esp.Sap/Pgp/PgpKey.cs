using System.Text;
using Org.BouncyCastle.Bcpg;
using Org.BouncyCastle.Bcpg.OpenPgp;
using Org.BouncyCastle.Crypto.Parameters;
using Org.BouncyCastle.Security;

namespace Esp.Sap;

/// <summary>A primary key or a subkey.</summary>
/// <param name="Public">As its ring has it.</param>
/// <param name="Binding">The newest signature by which the primary key vouches for it.</param>
/// <param name="Private">Null if it is not at hand.</param>
internal sealed record PgpPart(PgpPublicKey Public, PgpSignature Binding, PgpPrivateKey? Private)
{
    public bool Signs => Allows(PgpKeyFlags.CanSign) && Public.Algorithm
        is not (PublicKeyAlgorithmTag.ECDH or PublicKeyAlgorithmTag.ElGamalEncrypt or PublicKeyAlgorithmTag.RsaEncrypt);

    public bool Encrypts =>
        Public.IsEncryptionKey && Allows(PgpKeyFlags.CanEncryptCommunications | PgpKeyFlags.CanEncryptStorage);

    public string? Weakness => Public.Version < 4 ? "a PGP key of version 3" : Legacy.WeaknessOf(Public.GetKey());

    public bool HasExpired(DateTimeOffset now) =>
        (Public.Version < 4 ? Public.GetValidSeconds() : Binding.GetHashedSubPackets()?.GetKeyExpirationTime())
        is > 0 and var seconds && Public.CreationTime.AddSeconds(seconds) < now.UtcDateTime;

    private bool Allows(int uses) =>
        Binding.GetHashedSubPackets()?.GetKeyFlags() is not (> 0 and var flags) || (flags & uses) != 0;
}

/// <summary>One PGP key, with those of its subkeys that it vouches for and has not revoked.</summary>
internal sealed class PgpKey : SapKey
{
    private readonly byte[] _userId;

    private PgpKey(List<PgpPublicKey> keys, PgpSecretKeyRing? secrets)
    {
        PgpPublicKey primary = keys[0];
        if (primary.HasRevocation())
            throw Guard.Refusal("the PGP key is revoked");
        (_userId, PgpSignature self) = primary.GetRawUserIds()
            .SelectMany(id => primary.GetSignaturesForId(id).Select(signature => (Id: id, Signature: signature)))
            .Where(each => each.Signature.IsCertification() && IsBy(primary, each.Signature,
                () => each.Signature.VerifyCertification(Encoding.UTF8.GetString(each.Id), primary)))
            .OrderByDescending(each => each.Signature.CreationTime).FirstOrDefault();
        if (self is null)
            throw Guard.Refusal("the PGP key has no user ID that it has signed");
        Parts = [new(primary, self, SecretOf(primary))];
        foreach (PgpPublicKey key in keys.Skip(1).Where(key => !key.HasRevocation()))
        {
            if (key.GetSignaturesOfType(PgpSignature.SubkeyBinding)
                .Where(each => IsBy(primary, each, () => each.VerifyCertification(primary, key)))
                .MaxBy(each => each.CreationTime) is { } binding)
            {
                Parts.Add(new(key, binding, SecretOf(key)));
            }
        }
        Ids = [.. Parts.Select(part => PgpPackets.Id(part.Public.KeyId))];

        PgpPrivateKey? SecretOf(PgpPublicKey key) => secrets?.GetSecretKey(key.KeyId) switch
        {
            null or { IsPrivateKeyEmpty: true } => null,
            { KeyEncryptionAlgorithm: SymmetricKeyAlgorithmTag.Null } secret => secret.ExtractPrivateKey([]),
            _ => throw Guard.Refusal("the PGP key is under a passphrase; export it without one"),
        };
    }

    public override KeyFormat Format => KeyFormat.Pgp;

    public override string Fingerprint => Convert.ToHexString(Parts[0].Public.GetFingerprint());

    public override string Name => Encoding.UTF8.GetString(_userId);

    public override IReadOnlyCollection<string> Ids { get; }

    public override bool HasPrivatePart => Parts.Any(part => part.Private is not null);

    public override string PublicText => Armour(Certificate(Parts));

    /// <summary>The primary key comes first.</summary>
    public List<PgpPart> Parts { get; }

    public static PgpKey FromArmour(string text) => FromPackets(Guard.Run("the PGP key's armour", () =>
    {
        string lines = string.Join('\n', text.Split('\n', StringSplitOptions.TrimEntries)) + '\n';
        if (lines.AsSpan().Count("-----BEGIN PGP ") > 1)
            throw Guard.Refusal("it holds more than one PGP key");
        using var packets = new ArmoredInputStream(new MemoryStream(Encoding.UTF8.GetBytes(lines)));
        return Payload.ReadLimited(packets);
    }));

    public static PgpKey FromPackets(byte[] packets) => Guard.Run("the PGP key", () =>
        (PgpPackets.AreWhole(packets) ? new PgpObjectFactory(packets).AllPgpObjects() : null) switch
        {
            [PgpSecretKeyRing ring] => new PgpKey([.. ring.GetPublicKeys()], ring),
            [PgpPublicKeyRing ring] => new PgpKey([.. ring.GetPublicKeys()], null),
            [PgpKeyRing, PgpKeyRing, ..] => throw Guard.Refusal("it holds more than one PGP key"),
            _ => throw new FormatException(),
        });

    /// <summary>The file of a key as armour, whether or not it is that already.</summary>
    public static string AsText(byte[] file) => PgpPackets.AreWhole(file) ? Armour(file) : TextOf(file);

    /// <summary>Ed25519, with an X25519 subkey.</summary>
    public static string Generate(string name)
    {
        var random = new SecureRandom();
        (Ed25519PrivateKeyParameters signing, X25519PrivateKeyParameters agreeing) = (new(random), new(random));
        var ring = new PgpKeyRingGenerator(PgpSignature.PositiveCertification,
            new PgpKeyPair(PublicKeyAlgorithmTag.EdDsa_Legacy, signing.GeneratePublicKey(), signing, DateTime.UtcNow),
            name, SymmetricKeyAlgorithmTag.Null, HashAlgorithmTag.Sha256, rawPassPhrase: [], useSha1: false,
            Uses(PgpKeyFlags.CanCertify | PgpKeyFlags.CanSign), null, random);
        ring.AddSubKey(
            new PgpKeyPair(PublicKeyAlgorithmTag.ECDH, agreeing.GeneratePublicKey(), agreeing, DateTime.UtcNow),
            Uses(PgpKeyFlags.CanEncryptCommunications), null, HashAlgorithmTag.Sha256);
        return Armour(ring.GenerateSecretKeyRing().GetEncoded());

        static PgpSignatureSubpacketVector Uses(int flags)
        {
            var packets = new PgpSignatureSubpacketGenerator();
            packets.SetKeyFlags(isCritical: false, flags);
            packets.SetPreferredSymmetricAlgorithms(isCritical: false, [(int)SymmetricKeyAlgorithmTag.Aes256]);
            return packets.Generate();
        }
    }

    /// <summary>Draft 3.2.2: the key, one user ID and its signature. The subkeys among the parts follow.</summary>
    public byte[] Certificate(IEnumerable<PgpPart> parts) =>
    [
        .. Parts[0].Public.PublicKeyPacket.GetEncoded(), .. new UserIdPacket(_userId).GetEncoded(),
        .. Parts[0].Binding.GetEncoded(),
        .. parts.Where(part => part != Parts[0]).SelectMany(part => (byte[])
        [
            .. new PublicSubkeyPacket((byte)part.Public.Version, part.Public.Algorithm, part.Public.CreationTime,
                part.Public.PublicKeyPacket.Key).GetEncoded(),
            .. part.Binding.GetEncoded(),
        ]),
    ];

    public override byte[] Sign(SapPacket packet, bool withCertificate, Choice choice) =>
        PgpSignatures.Sign(this, packet, withCertificate, choice);

    public override void Verify(SapPacket packet, Legacy legacy, DateTimeOffset now) =>
        PgpSignatures.Verify(this, packet, legacy, now);

    public override Privacy Encrypt(byte[] plaintext, Choice choice) => PgpEnvelopes.Encrypt(this, plaintext, choice);

    public override byte[] Decrypt(Privacy privacy, Legacy legacy) => PgpEnvelopes.Decrypt(this, privacy, legacy);

    private static bool IsBy(PgpPublicKey primary, PgpSignature signature, Func<bool> verify)
    {
        if (signature.KeyId != primary.KeyId)
            return false;
        signature.InitVerify(primary);
        return verify();
    }

    private static string Armour(byte[] packets)
    {
        var text = new MemoryStream();
        using (var armour = new ArmoredOutputStream(text, addVersionHeader: false))
            armour.Write(packets);
        return Encoding.ASCII.GetString(text.ToArray());
    }
}
