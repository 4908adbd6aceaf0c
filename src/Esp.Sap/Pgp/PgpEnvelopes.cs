using Org.BouncyCastle.Bcpg;
using Org.BouncyCastle.Bcpg.OpenPgp;
using Org.BouncyCastle.Security;

namespace Esp.Sap;

/// <summary>The PGP privacy header (draft 3.3.3.1). Header and payload together are an ordinary PGP message.</summary>
internal static class PgpEnvelopes
{
    public static List<string> RecipientIds(ReadOnlyMemory<byte> header) => Guard.Run("its privacy header", () =>
    {
        var packets = new BcpgInputStream(new MemoryStream(header.ToArray()));
        List<string> ids = [];
        while (packets.NextPacketTag() == PacketTag.PublicKeyEncryptedSession)
            ids.Add(PgpPackets.Id(((PublicKeyEncSessionPacket)packets.ReadPacket()).KeyId));
        return ids;
    });

    public static Privacy Encrypt(PgpKey key, byte[] plaintext, Choice choice) => Guard.Run("the PGP key", () =>
    {
        PgpPart part = key.Parts.FindLast(each => each.Encrypts)
            ?? throw Guard.Refusal("the PGP key has no part for encryption");
        bool isLegacy = choice.IsLegacy(part.Weakness);
        MemoryStream literal = new(), message = new();
        using (Stream data = new PgpLiteralDataGenerator(oldFormat: isLegacy)
            .Open(literal, PgpLiteralData.Binary, "", plaintext.Length, DateTime.UnixEpoch))
        {
            data.Write(plaintext);
        }
        PgpEncryptedDataGenerator generator = isLegacy
            ? new(SymmetricKeyAlgorithmTag.Idea, new SecureRandom(), oldFormat: true)
            : new(SymmetricKeyAlgorithmTag.Aes256, withIntegrityPacket: true);
        generator.AddMethod(part.Public, sessionKeyObfuscation: false);
        using (Stream data = generator.Open(message, literal.Length))
            literal.WriteTo(data);
        byte[] packets = message.ToArray();
        int header = PgpPackets.FirstLength(packets)!.Value;
        return new Privacy(KeyFormat.Pgp, packets.AsMemory(..header), packets.AsMemory(header..));
    });

    public static byte[] Decrypt(PgpKey key, Privacy privacy, Legacy legacy) => Guard.Run("its PGP message", () =>
    {
        var list = (PgpEncryptedDataList)new PgpObjectFactory([.. privacy.Header.Span, .. privacy.Ciphertext.Span])
            .NextPgpObject();
        foreach (PgpPublicKeyEncryptedData data in list.GetEncryptedDataObjects().OfType<PgpPublicKeyEncryptedData>())
        {
            if (key.Parts.Find(each => each.Public.KeyId == data.KeyId) is not { Private: { } secret } part)
                continue;
            legacy.Admit(part.Weakness ?? data.GetSymmetricAlgorithm(secret) switch
            {
                SymmetricKeyAlgorithmTag.Aes128 or SymmetricKeyAlgorithmTag.Aes192 or SymmetricKeyAlgorithmTag.Aes256 =>
                    data.IsIntegrityProtected() ? null : "encryption without integrity",
                SymmetricKeyAlgorithmTag.Idea => "IDEA",
                SymmetricKeyAlgorithmTag.TripleDes => "3DES",
                _ => throw new NotSupportedException(),
            });
            // Nothing looks into the plaintext before it has passed its check.
            byte[] inner = Payload.ReadLimited(data.GetDataStream(secret));
            return data.IsIntegrityProtected() && !data.Verify() ? throw new FormatException() : Literal(inner);
        }
        throw Guard.Refusal("it is encrypted for another key");
    });

    private static byte[] Literal(byte[] packets)
    {
        if (Next(packets) is PgpCompressedData compressed)
            packets = Payload.ReadLimited(compressed.GetDataStream());
        return Payload.ReadLimited(((PgpLiteralData)Next(packets)).GetInputStream());

        // These two kinds are read as streams, whatever length they claim.
        static PgpObject Next(byte[] bytes) => new BcpgInputStream(new MemoryStream(bytes)).NextPacketTag()
            is PacketTag.CompressedData or PacketTag.LiteralData
                ? new PgpObjectFactory(bytes).NextPgpObject()
                : throw new FormatException();
    }
}
