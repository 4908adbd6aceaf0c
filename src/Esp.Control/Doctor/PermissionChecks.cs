using System.Globalization;
using System.Text.RegularExpressions;
using static Esp.Control.Diagnosis;

namespace Esp.Control;

/// <summary>Whether this user could run the gateway, and whether others can get at its keys.</summary>
internal static class PermissionChecks
{
    private const string Check = "permissions";
    private const int NetAdmin = 12, NetRaw = 13, IpcLock = 14;

    public static IEnumerable<Diagnosis> Run(Examination exam) => exam.Configuration is null ? []
        : Rights(exam).Concat(Secrets(exam, exam.Configuration)).Concat(Service(exam))
            .DefaultIfEmpty(Ok(Check, "this user can run the gateway, and strangers cannot read its keys"));

    private static IEnumerable<Diagnosis> Rights(Examination exam)
    {
        Machine machine = exam.Machine;
        string asRoot = $"sudo esp doctor --config {Quote(exam.File)}  # and run the gateway as root, or as a service";
        _ = ulong.TryParse(machine.Field("/proc/self/status", "CapEff"), NumberStyles.HexNumber, null, out ulong held);
        if (exam.KernelPorts.Any() && !(Holds(NetAdmin) && Holds(NetRaw)))
            yield return Fault(Check, "ports through the kernel need CAP_NET_ADMIN and CAP_NET_RAW", asRoot);

        string[] devices = VfioDevices(exam);
        foreach (string device in devices.Where(device => !machine.CanWrite(machine.PathOf(device))))
            yield return Fault(Check, $"this user cannot open {device}", asRoot);

        // VFIO pins all memory that a card may reach.
        string limit = Regex.Match(machine.Text("/proc/self/limits"), @"Max locked memory\s+(\d+)").Groups[1].Value;
        if (devices is not [] && !Holds(IpcLock) && long.TryParse(limit, out long bytes)
            && bytes >> 20 < HugePageChecks.NeededMebibytes(exam))
        {
            yield return Fault(Check, $"this user may lock only {bytes >> 20} MiB of memory",
                "prlimit --pid $$ --memlock=unlimited  # with the id of that user's shell for $$");
        }
        foreach (string folder in exam.Settings!.ApiSockets.Select(socket => Path.GetDirectoryName(socket)!)
            .Prepend(exam.Settings.StateDirectory).Distinct())
        {
            string existing = folder;
            while (!machine.Has(existing))
                existing = Path.GetDirectoryName(existing)!;
            if (!machine.CanWrite(machine.PathOf(existing)))
                yield return Fault(Check, $"this user cannot write to {folder}", asRoot);
        }

        bool Holds(int capability) => ((held >> capability) & 1) != 0;
    }

    /// <summary>The package's units run as the user esp, with the file in its usual place.</summary>
    private static IEnumerable<Diagnosis> Service(Examination exam)
    {
        (Machine machine, Settings settings) = (exam.Machine, exam.Settings!);
        if (Path.GetFullPath(exam.File) != ConfigurationFile.DefaultPath || IdOf("passwd", "esp") is not { } user)
            yield break;
        string?[] files = [ConfigurationFile.DefaultPath, settings.MasterKey.PasswordFile, settings.Api.Tls?.Key];
        foreach (string path in files.OfType<string>().Where(path => Denies(path, "esp", UnixFileMode.OtherRead)))
        {
            yield return Fault(Check, $"the service's user cannot read {path}",
                $"chgrp esp {Quote(path)} && chmod g+r {Quote(path)}");
        }
        if (Denies(settings.StateDirectory, "esp", UnixFileMode.OtherWrite))
        {
            yield return Fault(Check, $"the service's user cannot write to {settings.StateDirectory}",
                $"chown -R esp: {Quote(settings.StateDirectory)}");
        }
        foreach (string device in VfioDevices(exam).Where(path => Denies(path, "esp-vfio", UnixFileMode.OtherWrite)))
            yield return Fault(Check, $"the service's user cannot open {device}", "udevadm trigger -s vfio");

        uint? IdOf(string table, string name) => uint.TryParse(Regex.Match(machine.Text($"/etc/{table}"),
            $@"^{name}:[^:]*:(\d+):", RegexOptions.Multiline).Groups[1].Value, out uint id) ? id : null;

        bool Denies(string path, string group, UnixFileMode right)
        {
            (uint owner, uint owningGroup) = machine.OwnerOf(machine.PathOf(path));
            int shift = owner == user ? 6 : owningGroup == IdOf("group", group) ? 3 : 0;
            return machine.Has(path) && ((int)File.GetUnixFileMode(machine.PathOf(path)) & ((int)right << shift)) == 0;
        }
    }

    private static string[] VfioDevices(Examination exam) => [.. exam.Cards.Where(card => card.Driver == "vfio-pci")
        .Select(card => $"/dev/vfio/{(card.HasFalseGroup ? "noiommu-" : "")}{card.IommuGroup}").Distinct()];

    private static IEnumerable<Diagnosis> Secrets(Examination exam, Configuration configuration)
    {
        Settings settings = configuration.Settings;
        string file = Path.GetFullPath(exam.File);
        string?[] secrets =
        [
            configuration.Entries.Exists(entry => entry is Sa) ? file : null,
            settings.MasterKey.File, settings.MasterKey.PasswordFile, settings.Api.Tls?.Key,
        ];
        foreach (string path in secrets.OfType<string>().Where(path => Allows(path, UnixFileMode.OtherRead)))
            yield return Fault(Check, $"{path} holds a secret, and anyone may read it", $"chmod o= {Quote(path)}");
        string[] vital = [file, settings.StateDirectory];
        foreach (string path in vital.Where(path => Allows(path, UnixFileMode.OtherWrite)))
            yield return Fault(Check, $"anyone may change {path}", $"chmod o= {Quote(path)}");

        // A pipe or a terminal has a mode too, which means nothing here.
        bool Allows(string path, UnixFileMode right) => exam.Machine.PathOf(path) is var real
            && (FileStatus.Of(real) is { IsRegular: true } || Directory.Exists(real))
            && File.GetUnixFileMode(real).HasFlag(right);
    }
}
