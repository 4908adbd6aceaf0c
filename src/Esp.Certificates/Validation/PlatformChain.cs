using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;

namespace Esp.Certificates;

/// <summary>
/// A second judge of a TLS client's path: .NET's <see cref="X509Chain"/>, which is OpenSSL underneath. It shares no
/// code with <see cref="PathValidator"/>, so that a fault in one of them admits nobody. OpenSSL knows the extensions
/// of RFC 3779 and checks their nesting. Revocation lists are left to the validator.
/// </summary>
internal static class PlatformChain
{
    /// <summary>Null if it takes this very path. It fetches nothing, and trusts only the path's anchor.</summary>
    /// <param name="path">From the anchor to the leaf.</param>
    /// <param name="time">The moment to judge it at.</param>
    public static string? Fault(IReadOnlyList<Certificate> path, DateTimeOffset time)
    {
        using var chain = new X509Chain();
        List<X509Certificate2> upwards = [];
        try
        {
            foreach (Certificate each in path.Reverse())
                upwards.Add(X509CertificateLoader.LoadCertificate(each.Encoded.Span));
            chain.ChainPolicy = PolicyFor(upwards, time);
            if (!chain.Build(upwards[0]))
                return Refusal(string.Join(", ", chain.ChainStatus.Select(each => each.StatusInformation.Trim())));
            return chain.ChainElements.Select(each => each.Certificate).Take(upwards.Count).Zip(upwards)
                .Count(pair => pair.First.RawDataMemory.Span.SequenceEqual(pair.Second.RawDataMemory.Span))
                == upwards.Count ? null : Refusal("it does not lead to the anchor");
        }
        catch (CryptographicException error)
        {
            // .NET has no status for some of OpenSSL's verdicts, such as resources that do not nest.
            return Refusal(error.Message);
        }
        finally
        {
            foreach (X509Certificate2 each in upwards.Concat(chain.ChainElements.Select(each => each.Certificate)))
                each.Dispose();
        }
    }

    private static X509ChainPolicy PolicyFor(List<X509Certificate2> upwards, DateTimeOffset time)
    {
        var policy = new X509ChainPolicy
        {
            TrustMode = X509ChainTrustMode.CustomRootTrust,
            CustomTrustStore = { upwards[^1] },
            RevocationMode = X509RevocationMode.NoCheck,
            DisableCertificateDownloads = true,
            ApplicationPolicy = { new Oid(PathRules.ClientPurpose) },
            VerificationTime = time.UtcDateTime,

            // .NET trusts only a self-signed anchor, and ours need not be one. So the chain may end anywhere, and
            // the caller checks that it has passed through the anchor.
            VerificationFlags = X509VerificationFlags.AllowUnknownCertificateAuthority,
        };
        policy.ExtraStore.AddRange(upwards.Skip(1).ToArray());
        return policy;
    }

    private static string Refusal(string cause) => $"the system's X.509 library refuses the chain: {cause}";
}
