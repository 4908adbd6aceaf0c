using System.Formats.Asn1;
using System.Security.Cryptography;
using Org.BouncyCastle.Crypto;
using Org.BouncyCastle.Crypto.Engines;
using Org.BouncyCastle.Crypto.Modes;
using Org.BouncyCastle.Crypto.Paddings;
using Org.BouncyCastle.Crypto.Parameters;

namespace Esp.Bundles;

/// <summary>A cipher for CBC mode, of the content or of its key.</summary>
internal sealed record BlockCipher(string Name, string Id, int KeyBytes, int BlockBytes)
{
    public static readonly BlockCipher Aes256 = new("aes-256", "2.16.840.1.101.3.4.1.42", 32, 16),
        Aes192 = new("aes-192", "2.16.840.1.101.3.4.1.22", 24, 16),
        Aes128 = new("aes-128", "2.16.840.1.101.3.4.1.2", 16, 16),
        TripleDes = new("3des", "1.2.840.113549.3.7", 24, 8),
        Des = new("des", "1.3.14.3.2.7", 8, 8);

    /// <summary>Single DES is only ever read.</summary>
    public static readonly BlockCipher[] ForSealing = [Aes256, Aes192, Aes128, TripleDes];

    /// <summary>RFC 3211 2.3.2: Triple-DES has a two-key form too.</summary>
    public bool Takes(int keyBytes) => keyBytes == KeyBytes || (this == TripleDes && keyBytes == 16);

    public byte[] NewKey()
    {
        byte[] key = RandomNumberGenerator.GetBytes(KeyBytes);

        // RFC 2630 12.3.2.1 and 12.6: DES keys travel with odd parity.
        if (this == TripleDes)
            DesParameters.SetOddParity(key);
        return key;
    }

    public IBlockCipher Engine() =>
        this == TripleDes ? new DesEdeEngine() : this == Des ? new DesEngine() : AesUtilities.CreateEngine();
}

/// <summary>A cipher with its IV: an AlgorithmIdentifier.</summary>
internal sealed record Cbc(BlockCipher Cipher, byte[] Iv)
{
    public static Cbc Fresh(BlockCipher cipher) => new(cipher, RandomNumberGenerator.GetBytes(cipher.BlockBytes));

    public static Cbc Read(AsnReader reader)
    {
        AsnReader algorithm = reader.ReadSequence();
        string id = algorithm.ReadObjectIdentifier();
        BlockCipher cipher = BlockCipher.ForSealing.Append(BlockCipher.Des).FirstOrDefault(known => known.Id == id)
            ?? throw new InvalidDataException($"its cipher {id} is not AES, Triple-DES or DES in CBC mode");
        byte[] iv = algorithm.ReadOctetString();
        algorithm.ThrowIfNotEmpty();
        return iv.Length == cipher.BlockBytes
            ? new Cbc(cipher, iv)
            : throw new InvalidDataException("an IV is not one block long");
    }

    public void Write(AsnWriter writer)
    {
        using AsnWriter.Scope algorithm = writer.PushSequence();
        writer.WriteObjectIdentifier(Cipher.Id);
        writer.WriteOctetString(Iv);
    }

    public ParametersWithIV With(byte[] key) => new(new KeyParameter(key), Iv);

    public byte[] Encrypt(byte[] key, byte[] content) => Run(encrypts: true, key, content);

    /// <summary>Null if the padding is wrong.</summary>
    public byte[]? Decrypt(byte[] key, byte[] ciphertext)
    {
        try
        {
            return Run(encrypts: false, key, ciphertext);
        }
        catch (InvalidCipherTextException)
        {
            return null;
        }
    }

    private byte[] Run(bool encrypts, byte[] key, byte[] input)
    {
        var cipher = new PaddedBufferedBlockCipher(new CbcBlockCipher(Cipher.Engine()), new Pkcs7Padding());
        cipher.Init(encrypts, With(key));
        return cipher.DoFinal(input);
    }
}
