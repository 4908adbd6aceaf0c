using System.Buffers.Binary;
using System.Security.Cryptography;
using Esp.Model;

namespace Esp.Crypto.Tests;

/// <summary>What a sealed packet must look like, worked out with .NET's cryptography.</summary>
#pragma warning disable CA5350, CA5351 // The legacy algorithms are under test.
internal static class Reference
{
    /// <summary>Takes a packet in the clear, with room for its ICV, as the engine takes it.</summary>
    public static byte[] Seal(TestSa sa, byte[] clear, uint sequenceHigh)
    {
        byte[] packet = [.. clear];
        Span<byte> iv = packet.AsSpan(8, sa.Cipher.IvSize);
        Span<byte> payload = packet.AsSpan(sa.PayloadOffset..^sa.IcvSize), icv = packet.AsSpan(^sa.IcvSize);
        byte[] high = sa.Esn ? BitConverter.GetBytes(BinaryPrimitives.ReverseEndianness(sequenceHigh)) : [];
        byte[] nonce = [.. sa.Salt, .. iv], aad = [.. packet[..4], .. high, .. packet[4..8]], tag = new byte[16];

        switch (sa.Cipher.Id)
        {
            case Cipher.AesGcm8 or Cipher.AesGcm12 or Cipher.AesGcm16:
                using (AesGcm gcm = new(sa.Key, 16))
                    gcm.Encrypt(nonce, payload, payload, tag, aad);
                break;
            case Cipher.AesGmac:
                using (AesGcm gcm = new(sa.Key, 16))
                    gcm.Encrypt(nonce, [], Span<byte>.Empty, tag, (byte[])[.. aad, .. iv, .. payload]);
                break;
            case Cipher.AesCcm8 or Cipher.AesCcm12 or Cipher.AesCcm16:
                using (AesCcm ccm = new(sa.Key))
                    ccm.Encrypt(nonce, payload, payload, tag.AsSpan(0, icv.Length), aad);
                break;
            case Cipher.ChaCha20Poly1305:
                using (ChaCha20Poly1305 chaCha = new(sa.Key))
                    chaCha.Encrypt(nonce, payload, payload, tag, aad);
                break;
            case Cipher.AesCtr:
                Ctr(sa.Key, nonce, payload);
                break;
            case Cipher.AesCbc or Cipher.TripleDesCbc or Cipher.DesCbc:
                Cbc(sa, iv, payload);
                break;
        }

        if (!sa.Cipher.IsCombined)
            tag = Mac(sa, [.. packet[..^sa.IcvSize], .. high]);
        tag.AsSpan(0, icv.Length).CopyTo(icv);
        return packet;
    }

    // RFC 3686 4
    private static void Ctr(byte[] key, byte[] nonce, Span<byte> payload)
    {
        byte[] counters = new byte[(payload.Length + 15) & -16];
        for (int at = 0; at < counters.Length; at += 16)
        {
            nonce.CopyTo(counters, at);
            BinaryPrimitives.WriteInt32BigEndian(counters.AsSpan(at + 12), (at / 16) + 1);
        }

        Xor(payload, AesEcb(key, counters));
    }

    private static void Cbc(TestSa sa, Span<byte> iv, Span<byte> payload)
    {
        using SymmetricAlgorithm cipher = sa.Cipher.Id switch
        {
            Cipher.AesCbc => Aes.Create(),
            Cipher.TripleDesCbc => TripleDES.Create(),
            _ => DES.Create(),
        };
        cipher.Key = sa.Key;
        iv[8..].Clear();
        cipher.EncryptEcb(iv, PaddingMode.None).CopyTo(iv);
        cipher.EncryptCbc(payload, iv, PaddingMode.None).CopyTo(payload);
    }

    private static byte[] Mac(TestSa sa, byte[] message) => sa.Integrity.Id switch
    {
        Integrity.HmacSha256 or Integrity.HmacSha256Short => HMACSHA256.HashData(sa.IntegrityKey, message),
        Integrity.HmacSha384 => HMACSHA384.HashData(sa.IntegrityKey, message),
        Integrity.HmacSha512 => HMACSHA512.HashData(sa.IntegrityKey, message),
        Integrity.HmacSha1 => HMACSHA1.HashData(sa.IntegrityKey, message),
        Integrity.HmacMd5 => HMACMD5.HashData(sa.IntegrityKey, message),
        Integrity.AesXcbc => Xcbc(sa.IntegrityKey, message),
        _ => [],
    };

    // RFC 3566 4
    private static byte[] Xcbc(byte[] key, byte[] message)
    {
        byte[] Derive(byte constant) => AesEcb(key, [.. Enumerable.Repeat(constant, 16)]);

        int rest = message.Length % 16;
        byte[] padded = rest == 0 ? message : [.. message, 0x80, .. new byte[15 - rest]];
        Xor(padded.AsSpan(^16), Derive(rest == 0 ? (byte)2 : (byte)3));
        using var aes = Aes.Create();
        aes.Key = Derive(1);
        return aes.EncryptCbc(padded, new byte[16], PaddingMode.None)[^16..];
    }

    private static byte[] AesEcb(byte[] key, byte[] blocks)
    {
        using var aes = Aes.Create();
        aes.Key = key;
        return aes.EncryptEcb(blocks, PaddingMode.None);
    }

    private static void Xor(Span<byte> data, byte[] with)
    {
        for (int i = 0; i < data.Length; i++)
            data[i] ^= with[i];
    }
}
