namespace Esp.Control;

/// <summary>The outcome of one check.</summary>
/// <param name="Status">A <c>fault</c> stops the gateway or makes it unsafe; a <c>warning</c> does not.</param>
/// <param name="Fix">A shell command for root that mends it.</param>
internal sealed record Diagnosis(string Check, string Status, string Detail, string? Fix)
{
    public static Diagnosis Ok(string check, string detail) => new(check, "ok", detail, null);

    public static Diagnosis Warning(string check, string detail, string? fix) => new(check, "warning", detail, fix);

    public static Diagnosis Fault(string check, string detail, string? fix) => new(check, "fault", detail, fix);

    /// <summary>Leaves a word as it is, unless a shell would not.</summary>
    public static string Quote(string word) => word.All(c => char.IsAsciiLetterOrDigit(c) || "/._-:,=@".Contains(c))
        ? word
        : $"'{word.Replace("'", @"'\''")}'";

    /// <summary>A command that adds to the kernel's command line, from the next boot on.</summary>
    public static string BootWith(string name, string parameters) =>
        $"echo 'GRUB_CMDLINE_LINUX=\"$GRUB_CMDLINE_LINUX {parameters}\"' > /etc/default/grub.d/esp-{name}.cfg"
        + " && update-grub  # then reboot";
}
