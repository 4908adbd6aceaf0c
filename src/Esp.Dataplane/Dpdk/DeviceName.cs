namespace Esp.Dataplane;

/// <summary>A PCI address or a virtual device, with its options, as DPDK spells it.</summary>
internal sealed record DeviceName(string Name, string[] Options)
{
    public bool IsVirtual => !Name.Contains(':', StringComparison.Ordinal);

    public string Arguments => string.Join(',', [Name, .. Options]);

    public static DeviceName Parse(string text)
    {
        string[] parts = text.Split(',');
        int colons = parts[0].Count(c => c == ':');
        return new(colons == 0 ? parts[0] : (colons == 1 ? "0000:" : "") + parts[0].ToLowerInvariant(), parts[1..]);
    }

    /// <summary>Null if it is not given.</summary>
    public string? Option(string name) =>
        Options.FirstOrDefault(option => option.StartsWith($"{name}=", StringComparison.Ordinal))?[(name.Length + 1)..];

    public void CheckPresence(string label)
    {
        if (!IsVirtual && !Directory.Exists($"/sys/bus/pci/devices/{Name}"))
            throw new DataplaneException($"{label}: there is no such PCI device; `lspci -D` lists them");
    }
}
