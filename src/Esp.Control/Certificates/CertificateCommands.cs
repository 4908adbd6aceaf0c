using System.CommandLine;

namespace Esp.Control;

/// <summary><c>esp cert</c>.</summary>
internal static class CertificateCommands
{
    /// <summary>New certificates and CRLs start this much early, for the sake of a clock that is behind.</summary>
    public static readonly TimeSpan ClockSlack = TimeSpan.FromMinutes(5);

    public static Command Create(Option<bool> json) => new("cert", "Certificates that carry IP blocks (RFC 3779)")
    {
        CertificateShow.Create(json),
        CertificateVerify.Create(json),
        CertificateIssue.Create(json),
        CertificateRevoke.Create(json),
    };
}
