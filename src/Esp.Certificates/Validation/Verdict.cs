using System.Diagnostics.CodeAnalysis;

namespace Esp.Certificates;

/// <summary>What a valid path grants to the holder of its leaf.</summary>
/// <param name="Resources">The addresses that it may use.</param>
/// <param name="Role">What it may do with them.</param>
/// <param name="Path">From the anchor to the leaf.</param>
internal sealed record Holder(IpResources Resources, Role Role, IReadOnlyList<Certificate> Path)
{
    /// <summary>Safe to print. It is no identity: any authority on the path can issue any subject.</summary>
    public string Subject => Path[^1].Subject.ToString();

    public string Serial => Path[^1].Serial;

    /// <summary>When the first certificate of the path expires.</summary>
    public DateTimeOffset NotAfter => Path.Min(each => each.NotAfter);
}

/// <summary>Either a holder, or a reason of one line that is safe to print.</summary>
internal sealed record Verdict(Holder? Holder, string? Reason)
{
    [MemberNotNullWhen(true, nameof(Holder))]
    [MemberNotNullWhen(false, nameof(Reason))]
    public bool IsValid => Holder is not null;

    public static Verdict No(string reason) => new(null, reason);
}

/// <summary>What the leaf is to be used for.</summary>
internal enum CertificateUse { Any, TlsClient }
