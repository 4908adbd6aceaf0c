using System.Net.Security;
using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;
using Esp.Certificates;

namespace Esp.Control;

/// <summary>A certificate and its key, as either end of TLS shows them.</summary>
internal static class TlsIdentity
{
    public static SslStreamCertificateContext Load(string certificatePath, string keyPath)
    {
        List<Certificate> chain = CertificateFiles.Certificates(certificatePath);
        Certificate leaf = CertificateFiles.Leaf(chain);
        using AsymmetricAlgorithm key = WholeFile.Read(keyPath, Pem.MaxFileBytes, SigningKey.Read);
        try
        {
            using X509Certificate2 bare = Native(leaf);
            return SslStreamCertificateContext.Create(
                key is RSA rsa ? bare.CopyWithPrivateKey(rsa) : bare.CopyWithPrivateKey((ECDsa)key),
                [.. chain.Where(each => each != leaf).Select(Native)], offline: true);
        }
        catch (Exception error) when (error is ArgumentException or CryptographicException)
        {
            throw new FailureException($"{keyPath} is not the key of {certificatePath}");
        }
    }

    public static X509Certificate2 Native(Certificate certificate) =>
        X509CertificateLoader.LoadCertificate(certificate.Encoded.Span);

    /// <summary>Trusts nobody yet. By default .NET would fetch whatever URL the peer's certificate names.</summary>
    public static X509ChainPolicy OfflinePolicy() => new()
    {
        TrustMode = X509ChainTrustMode.CustomRootTrust,
        RevocationMode = X509RevocationMode.NoCheck,
        DisableCertificateDownloads = true,
    };
}
