using static Esp.Control.Diagnosis;

namespace Esp.Control;

/// <summary>Whether a bypass of the file could take the traffic of charon's tunnels.</summary>
internal static class IkeChecks
{
    private const string Check = "ike";

    public static List<Diagnosis> Run(Examination exam)
    {
        if (exam.Configuration is not { } file || (exam.Swanctl is null && !BypassReview.UsesIke(file.Settings)))
            return [];
        List<Diagnosis> found = [];
        SwanctlTunnels? tunnels = null;
        try
        {
            if (exam.Swanctl is not null)
                tunnels = SwanctlTunnels.Read(exam.Swanctl);
            else if (file.Tables.Ike.Bypasses.Count > 0 && exam.Machine.Has(SwanctlTunnels.DefaultPath))
                tunnels = SwanctlTunnels.Read(exam.Machine.PathOf(SwanctlTunnels.DefaultPath));
        }
        catch (FailureException error)
        {
            found.Add(Warning(Check, $"charon's tunnels are not known: {error.Message}", null));
        }
        found.AddRange(BypassReview.Of(file, tunnels).Select(each => Warning(Check, each.Cause, exam.Edit(each.Cure))));
        return found.Count > 0 ? found : [Ok(Check, "no bypass of the file is found to take a tunnel's traffic")];
    }
}
