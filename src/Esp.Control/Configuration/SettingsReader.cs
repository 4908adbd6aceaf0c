namespace Esp.Control;

/// <summary>Reads all of the configuration but its entries.</summary>
internal static class SettingsReader
{
    private const string Unsupported = "is not supported in this version";
    private const string UnixScheme = "unix:";

    public static Settings Read(Members root, string folder, Purpose purpose)
    {
        string state = ReadPath(root["stateDirectory"], folder) ?? "/var/lib/esp";
        if (Scalars.FaultOfText(state, LongText.MaxBytes) is { } fault)
            root.Refuse("stateDirectory", $"as a full path, {fault}");
        return new Settings(folder, state, ReadApi(root["api"], folder), ReadDataplane(root["dataplane"]),
            PortReader.Read(purpose == Purpose.Gateway ? root.Required("ports") : root["ports"], folder),
            ReadAudit(root["audit"], folder, state), root["allowLegacyAlgorithms"]?.Boolean() ?? false);
    }

    private static string? ReadPath(Field? field, string folder) =>
        field?.String(LongText.MaxBytes) is { } path ? FullPath(path, folder) : null;

    private static string FullPath(string path, string folder) =>
        Path.TrimEndingDirectorySeparator(Path.GetFullPath(path, folder));

    private static List<string> ReadApi(Field? field, string folder)
    {
        if (field?.Object("listen")["listen"] is not { } listen)
            return ["/run/esp/api.sock"];
        List<string> sockets = [];
        foreach (Field item in listen.OneOrMore(16))
        {
            if (item.String(LongText.MaxBytes) is not { } url)
                continue;
            if (url.StartsWith("https:", StringComparison.OrdinalIgnoreCase))
                item.Refuse($"https {Unsupported}; use a Unix socket, such as \"unix:/run/esp/api.sock\"");
            else if (!url.StartsWith(UnixScheme, StringComparison.OrdinalIgnoreCase) || url.Length == UnixScheme.Length)
                item.Refuse("must be a Unix socket, such as \"unix:/run/esp/api.sock\"");
            else if (FullPath(url[UnixScheme.Length..], folder) is var path && sockets.Contains(path))
                item.Refuse("is given twice");
            else
                sockets.Add(path);
        }
        return sockets;
    }

    private static DataplaneSettings ReadDataplane(Field? field)
    {
        Members? dataplane = field?.Object(
            "cores", "hugePages", "crypto", "cryptoDevices", "queues", "spreading", "idleSleepMicroseconds");
        List<int> cores = [];
        foreach (Field item in dataplane?["cores"]?.OneOrMore(GatewaySpec.MaxCores) ?? [])
        {
            if (item.Integer(0, CpuAffinity.MaxCpus - 1) is not { } core)
                continue;
            if (cores.Contains(core))
                item.Refuse($"core {core} is given twice");
            cores.Add(core);
        }
        Field? crypto = dataplane?["crypto"];
        bool needsDevices = crypto is not null && crypto.Is("cryptodev");
        CryptoChoice? engine = needsDevices ? CryptoChoice.Auto : Words.Engines.Read(crypto);
        List<string> devices = ReadCryptoDevices(dataplane?["cryptoDevices"]);
        if (needsDevices && devices.Count == 0)
            crypto!.Refuse("cryptodev needs a device in dataplane.cryptoDevices, such as \"crypto_aesni_mb\"");
        HugePages hugePages = dataplane?["hugePages"]?.Boolean() switch
        {
            null => HugePages.IfAvailable,
            true => HugePages.Required,
            false => HugePages.Never,
        };
        int queues = dataplane?["queues"]?.Integer(1, Math.Max(1, cores.Count), ", at most one for each core") ?? 0;
        return new DataplaneSettings(cores, hugePages, engine ?? CryptoChoice.Auto, queues,
            Words.Spreadings.Read(dataplane?["spreading"]) ?? Spreading.Turns,
            dataplane?["idleSleepMicroseconds"]?.Integer(0, 100_000) ?? 200)
        {
            CryptoDevices = devices,
        };
    }

    private static List<string> ReadCryptoDevices(Field? field)
    {
        List<string> devices = [];
        foreach (Field item in field?.List(GatewaySpec.MaxCryptoDevices) ?? [])
        {
            if (PortReader.ReadDevice(item, "crypto_aesni_mb") is not { } device)
                continue;
            if (devices.Exists(other => PortReader.DeviceName(other) == PortReader.DeviceName(device)))
                item.Refuse("is given twice");
            devices.Add(device);
        }
        return devices;
    }

    private static AuditSettings ReadAudit(Field? field, string folder, string state)
    {
        Members? audit = field?.Object("enabled", "file", "eventsPerSecond", "maxFileBytes");
        return new AuditSettings(
            audit?["enabled"]?.Boolean() ?? true,
            audit?["eventsPerSecond"]?.Integer(1, AuditSettings.MaxEventsPerSecond) ?? 100,
            ReadPath(audit?["file"], folder) ?? Path.Combine(state, "audit.jsonl"),
            (long?)audit?["maxFileBytes"]?.Unsigned(4096, long.MaxValue) ?? 16 << 20);
    }
}
