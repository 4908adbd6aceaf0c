using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;

namespace Esp.Certificates;

/// <summary>Private keys.</summary>
internal static class SigningKey
{
    public const string PemLabel = "PRIVATE KEY";

    /// <summary>P-256, which every TLS stack takes.</summary>
    public static ECDsa Create() => ECDsa.Create(ECCurve.NamedCurves.nistP256);

    /// <summary>An ECDSA or RSA key, from PEM or DER, in PKCS #8 or in the algorithm's own form.</summary>
    public static AsymmetricAlgorithm Read(byte[] file)
    {
        byte[] der = Pem.Items(file, PemLabel)[0];
        return Import(ECDsa.Create(), key => key.ImportPkcs8PrivateKey(der, out _))
            ?? Import(ECDsa.Create(), key => key.ImportECPrivateKey(der, out _))
            ?? Import(RSA.Create(), key => key.ImportPkcs8PrivateKey(der, out _))
            ?? Import(RSA.Create(), key => key.ImportRSAPrivateKey(der, out _))
            ?? throw new InvalidDataException("it is not an unencrypted ECDSA or RSA private key");
    }

    public static X509SignatureGenerator Signer(AsymmetricAlgorithm key) => key is RSA rsa
        ? X509SignatureGenerator.CreateForRSA(rsa, RSASignaturePadding.Pkcs1)
        : X509SignatureGenerator.CreateForECDsa((ECDsa)key);

    private static AsymmetricAlgorithm? Import<T>(T key, Action<T> import) where T : AsymmetricAlgorithm
    {
        try
        {
            import(key);
            return key;
        }
        catch (Exception error) when (error is CryptographicException or NotSupportedException)
        {
            key.Dispose();
            return null;
        }
    }
}
