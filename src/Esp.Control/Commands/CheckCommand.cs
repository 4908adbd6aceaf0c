namespace Esp.Control;

/// <summary>How much a configuration holds.</summary>
internal sealed record Census(int Ports, int Sas, int Policies, int Routes, int Neighbors)
{
    public static Census Of(Configuration configuration) => new(configuration.Settings.Ports.Count,
        configuration.Tables.Count(EntryKind.Sa), configuration.Tables.Count(EntryKind.Policy),
        configuration.Tables.Count(EntryKind.Route), configuration.Tables.Count(EntryKind.Neighbor));

    public override string ToString() => string.Join(", ", Terminal.Counted(Ports, "port"), Terminal.Counted(Sas, "SA"),
        Terminal.Counted(Policies, "policy", "policies"), Terminal.Counted(Routes, "route"),
        Terminal.Counted(Neighbors, "neighbor"));
}

/// <summary><c>esp check</c>. It looks only at the files named, so the answer is the same on any machine.</summary>
internal static class CheckCommand
{
    public static int Run(string path, string? swanctl, bool json)
    {
        Configuration configuration = Configuration.Load(path);
        Census census = Census.Of(configuration);
        Terminal.WarnOfEach(configuration.Tables.TwoWayKeys.Warnings(configuration.Entries));
        SwanctlTunnels? tunnels = swanctl is null ? null : SwanctlTunnels.Read(swanctl);
        Terminal.WarnOfEach(BypassReview.Of(configuration, tunnels).Select(exposure => $"{exposure}"));
        if (json)
            Terminal.WriteJson(new { Ok = true, Counts = census });
        else
            Console.WriteLine($"{path} is valid: {census}");
        return ExitCode.Success;
    }
}
