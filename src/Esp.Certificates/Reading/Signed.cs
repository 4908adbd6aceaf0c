using System.Formats.Asn1;
using System.Security.Cryptography;
using Org.BouncyCastle.Math.EC.Rfc8032;

namespace Esp.Certificates;

/// <summary>The frame around a certificate or a CRL: a body and its signature.</summary>
internal sealed class Signed
{
    private const string EdDsa = "1.3.101.112";
    private const int MinRsaBits = 2048, MinCurveBits = 256;

    private readonly ReadOnlyMemory<byte> _algorithm;
    private readonly string _algorithmId;
    private readonly byte[] _signature;

    public Signed(ReadOnlyMemory<byte> encoded)
    {
        AsnReader frame = Der.Sequence(encoded);
        Body = frame.ReadEncodedValue();
        _algorithm = frame.ReadEncodedValue();
        _algorithmId = Der.Sequence(_algorithm).ReadObjectIdentifier();
        _signature = frame.ReadBitString(out int unused);
        if (unused != 0 || frame.HasData)
            throw new AsnContentException();
    }

    public ReadOnlyMemory<byte> Body { get; }

    /// <summary>RFC 5280 4.1.1.2: the body repeats the algorithm, which puts it under the signature.</summary>
    public void ReadAlgorithm(AsnReader body)
    {
        if (!body.ReadEncodedValue().Span.SequenceEqual(_algorithm.Span))
            throw new InvalidDataException("it names two different signature algorithms");
    }

    /// <summary>Null if the signature is by the key of <paramref name="issuer"/>.</summary>
    public string? Fault(Certificate issuer)
    {
        const string Wrong = "has a signature that its issuer's key did not make";
        ReadOnlySpan<byte> key = issuer.PublicKey.Span;
        try
        {
            return _algorithmId switch
            {
                "1.2.840.113549.1.1.11" => ByRsa(key, HashAlgorithmName.SHA256),
                "1.2.840.113549.1.1.12" => ByRsa(key, HashAlgorithmName.SHA384),
                "1.2.840.113549.1.1.13" => ByRsa(key, HashAlgorithmName.SHA512),
                "1.2.840.10045.4.3.2" => ByEcdsa(key, HashAlgorithmName.SHA256),
                "1.2.840.10045.4.3.3" => ByEcdsa(key, HashAlgorithmName.SHA384),
                "1.2.840.10045.4.3.4" => ByEcdsa(key, HashAlgorithmName.SHA512),
                EdDsa => ByEd25519(issuer.PublicKey),
                _ => throw new InvalidDataException($"is signed with a weak or unknown algorithm, {_algorithmId}"),
            } ? null : Wrong;
        }
        catch (Exception error) when (error is CryptographicException or AsnContentException or NotSupportedException)
        {
            return Wrong;
        }
        catch (InvalidDataException error)
        {
            return error.Message;
        }
    }

    private static void RequireBits(AsymmetricAlgorithm key, int least)
    {
        if (key.KeySize < least)
            throw new InvalidDataException($"is signed with a key of {key.KeySize} bits, where {least} are the least");
    }

    private bool ByRsa(ReadOnlySpan<byte> publicKey, HashAlgorithmName hash)
    {
        using var key = RSA.Create();
        key.ImportSubjectPublicKeyInfo(publicKey, out _);
        RequireBits(key, MinRsaBits);
        return key.VerifyData(Body.Span, _signature, hash, RSASignaturePadding.Pkcs1);
    }

    private bool ByEcdsa(ReadOnlySpan<byte> publicKey, HashAlgorithmName hash)
    {
        using var key = ECDsa.Create();
        key.ImportSubjectPublicKeyInfo(publicKey, out _);
        RequireBits(key, MinCurveBits);
        return key.VerifyData(Body.Span, _signature, hash, DSASignatureFormat.Rfc3279DerSequence);
    }

    private bool ByEd25519(ReadOnlyMemory<byte> publicKey)
    {
        AsnReader info = Der.Sequence(publicKey);
        return info.ReadSequence().ReadObjectIdentifier() == EdDsa && _signature.Length == 64
            && info.ReadBitString(out _) is { Length: 32 } key
            && Ed25519.Verify(_signature, 0, key, 0, Body.ToArray(), 0, Body.Length);
    }
}
