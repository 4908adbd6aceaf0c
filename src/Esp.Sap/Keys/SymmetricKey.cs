using System.Security.Cryptography;
using Org.BouncyCastle.Crypto;
using Org.BouncyCastle.Crypto.Engines;
using Org.BouncyCastle.Crypto.Modes;
using Org.BouncyCastle.Crypto.Parameters;

namespace Esp.Sap;

/// <summary>A key that was handed out beforehand (draft 3.3.2): 8 bytes for DES, or 16, 24 or 32 for AES-GCM.</summary>
internal sealed class SymmetricKey(byte[] key)
{
    private const int DesBlock = 8, RandomField = 4, Nonce = 12, Tag = 16, PaddingBit = 0x80;

    private readonly byte[] _key = key.Length is DesBlock or 16 or 24 or 32
        ? key
        : throw new InvalidDataException($"it has {key.Length} bytes, where AES takes 16, 24 or 32, and DES 8");

    public bool IsDes => _key.Length == DesBlock;

    public byte[] Encrypt(byte[] plaintext, Legacy legacy)
    {
        legacy.Admit(IsDes ? "DES" : null);
        // Only its first byte tells a body from one with a privacy header.
        byte[] body;
        do
            body = IsDes ? EncryptDes(plaintext) : EncryptGcm(plaintext);
        while (Privacy.CouldBegin(body[0]));
        return body;
    }

    /// <summary>Null if the key is wrong. DES has no check, so there it takes only valid SDP.</summary>
    public Payload? TryOpen(SapPacket packet, Legacy legacy)
    {
        legacy.Admit(IsDes ? "DES" : null);
        try
        {
            if ((IsDes ? DecryptDes(packet.Body.Span) : DecryptGcm(packet.Body.Span)) is not { } plaintext)
                return null;
            var payload = Payload.Decode(plaintext, packet.IsCompressed);
            if (IsDes)
                _ = new Sdp(payload);
            return payload;
        }
        catch (Exception error) when (error is CryptographicException || (IsDes && error is InvalidDataException))
        {
            return null;
        }
    }

    private byte[] EncryptDes(byte[] plaintext)
    {
        int padding = -(RandomField + plaintext.Length) & (DesBlock - 1);
        byte[] framed = [.. RandomNumberGenerator.GetBytes(RandomField), .. plaintext, .. new byte[padding]];
        framed[0] = (byte)(padding > 0 ? framed[0] | PaddingBit : framed[0] & ~PaddingBit);
        if (padding > 0)
            framed[^1] = (byte)padding;
        return Des(encrypt: true, framed);
    }

    private byte[]? DecryptDes(ReadOnlySpan<byte> body)
    {
        if (body.IsEmpty || body.Length % DesBlock != 0)
            return null;
        byte[] framed = Des(encrypt: false, body.ToArray());
        int padding = framed[0] >= PaddingBit ? framed[^1] : 0;
        return RandomField + padding <= framed.Length ? framed[RandomField..^padding] : null;
    }

    // The random field stands in for an IV.
    private byte[] Des(bool encrypt, byte[] blocks)
    {
        var cipher = new BufferedBlockCipher(new CbcBlockCipher(new DesEngine()));
        cipher.Init(encrypt, new ParametersWithIV(new KeyParameter(_key), new byte[DesBlock]));
        return cipher.DoFinal(blocks);
    }

    private byte[] EncryptGcm(byte[] plaintext)
    {
        byte[] body = [.. RandomNumberGenerator.GetBytes(Nonce), .. plaintext, .. new byte[Tag]];
        using var gcm = new AesGcm(_key, Tag);
        gcm.Encrypt(body.AsSpan(..Nonce), plaintext, body.AsSpan(Nonce..^Tag), body.AsSpan(^Tag..));
        return body;
    }

    private byte[]? DecryptGcm(ReadOnlySpan<byte> body)
    {
        if (body.Length < Nonce + Tag)
            return null;
        byte[] plaintext = new byte[body.Length - Nonce - Tag];
        using var gcm = new AesGcm(_key, Tag);
        gcm.Decrypt(body[..Nonce], body[Nonce..^Tag], body[^Tag..], plaintext);
        return plaintext;
    }
}
