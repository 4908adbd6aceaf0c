using System.Net.Security;
using Esp.Certificates;

namespace Esp.Control;

/// <summary>Whom the API trusts at one moment.</summary>
/// <param name="Fault">Why nobody, if a file cannot be read.</param>
internal sealed record Trust(List<Certificate> Anchors, List<RevocationList> Crls, string? Fault = null);

/// <summary>The files of <c>api.tls</c>, read again whenever one has changed. For any thread.</summary>
internal sealed class TrustFiles
{
    private readonly TlsSettings _settings;
    private readonly Lock _lock = new();
    private (DateTime, long, FileStatus?)[] _trustStamps, _identityStamps;
    private Trust _trust;
    private SslStreamCertificateContext _identity;

    /// <exception cref="FailureException">A file cannot be used.</exception>
    public TrustFiles(TlsSettings settings)
    {
        _settings = settings;
        (_trustStamps, _identityStamps) = (TrustStamps(), IdentityStamps());
        (_trust, _identity) = (ReadTrust(), TlsIdentity.Load(settings.Certificate, settings.Key));
    }

    /// <summary>The same object for as long as no file changes.</summary>
    public Trust Current()
    {
        lock (_lock)
        {
            var stamps = TrustStamps();
            if (stamps.SequenceEqual(_trustStamps) && _trust.Fault is null)
                return _trust;
            _trustStamps = stamps;
            try
            {
                return _trust = ReadTrust();
            }
            catch (FailureException error)
            {
                // The list that cannot be read may be the one that revokes the next client.
                if (_trust.Fault != error.Message)
                    Terminal.Warn($"{error.Message}; no client is admitted over TLS until that is mended");
                return _trust = new Trust([], [], error.Message);
            }
        }
    }

    public SslStreamCertificateContext Identity()
    {
        lock (_lock)
        {
            var stamps = IdentityStamps();
            if (stamps.SequenceEqual(_identityStamps))
                return _identity;
            _identityStamps = stamps;
            try
            {
                _identity = TlsIdentity.Load(_settings.Certificate, _settings.Key);
            }
            catch (FailureException error)
            {
                // Usual halfway through a renewal, when only one of the two files is new.
                Terminal.Warn($"{error.Message}; the earlier certificate stays in use");
            }
            return _identity;
        }
    }

    private static (DateTime, long, FileStatus?) Stamp(string path)
    {
        try
        {
            using var file = File.OpenHandle(path, share: FileShare.ReadWrite);
            return (File.GetLastWriteTimeUtc(file), RandomAccess.GetLength(file), FileStatus.Of(path));
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException or NotSupportedException)
        {
            return default;
        }
    }

    private (DateTime, long, FileStatus?)[] TrustStamps() =>
        [.. _settings.ClientAuthorities.Concat(_settings.Crls).Select(Stamp)];

    private (DateTime, long, FileStatus?)[] IdentityStamps() => [Stamp(_settings.Certificate), Stamp(_settings.Key)];

    private Trust ReadTrust() => new([.. _settings.ClientAuthorities.SelectMany(CertificateFiles.Certificates)],
        [.. _settings.Crls.SelectMany(CertificateFiles.Crls)]);
}
