namespace Esp.Certificates;

/// <summary>Finds a valid path from a leaf to an anchor, among the certificates given. It fetches nothing.</summary>
internal sealed class PathValidator
{
    /// <summary>The depth counts the anchor and the leaf.</summary>
    public const int MaxDepth = 32, MaxIntermediates = 64, MaxSignatures = 128;

    private readonly IReadOnlyList<Certificate> _intermediates, _anchors;
    private readonly PathRules _rules;
    private int _signatures;

    private PathValidator(IReadOnlyList<Certificate> intermediates, IReadOnlyList<Certificate> anchors, PathRules rules)
    {
        (_intermediates, _anchors, _rules) = (intermediates, anchors, rules);
    }

    /// <summary>The intermediates may come in any order, and with others among them.</summary>
    public static Verdict Validate(Certificate leaf, IReadOnlyList<Certificate> intermediates,
        IReadOnlyList<Certificate> anchors, IReadOnlyList<RevocationList> crls, DateTimeOffset time,
        CertificateUse use = CertificateUse.Any)
    {
        var rules = new PathRules(crls, time, use);
        return intermediates.Count > MaxIntermediates
            ? Verdict.No($"there are more than {MaxIntermediates} intermediate certificates")
            : anchors.Any(leaf.IsSameAs) ? rules.Judge([leaf])
            : new PathValidator(intermediates, anchors, rules).Extend([leaf]);
    }

    /// <summary>Tries each issuer of the path's first certificate, as a renewed authority has several.</summary>
    private Verdict Extend(Certificate[] path)
    {
        if (path.Length == MaxDepth)
            return Verdict.No($"the chain is longer than {MaxDepth} certificates");
        Certificate top = path[0];
        Verdict? refusal = null, unsigned = null;
        foreach (Certificate issuer in _anchors.Concat(_intermediates))
        {
            if (!issuer.Subject.Matches(top.Issuer) || path.Any(issuer.IsSameAs))
                continue;

            // Authorities that sign each other make the number of paths grow as a factorial.
            if (++_signatures > MaxSignatures)
                return Verdict.No($"no path was found within {MaxSignatures} signature checks");
            if (top.Signed.Fault(issuer) is { } fault)
            {
                unsigned ??= Verdict.No($"{top} {fault}");
                continue;
            }
            Verdict verdict = _anchors.Contains(issuer) ? _rules.Judge([issuer, .. path]) : Extend([issuer, .. path]);
            if (verdict.IsValid)
                return verdict;
            refusal ??= verdict;
        }
        return refusal ?? unsigned
            ?? Verdict.No($"{top} does not lead to an anchor: its issuer is \"{top.Issuer}\"");
    }
}
