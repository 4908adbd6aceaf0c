namespace Esp.Control;

/// <summary>Reads all of the configuration but its entries.</summary>
internal static class SettingsReader
{
    public static Settings Read(Members root, string folder, Purpose purpose)
    {
        string state = ReadPath(root["stateDirectory"], folder) ?? "/var/lib/esp";
        if (Scalars.FaultOfText(state, LongText.MaxBytes) is { } fault)
            root.Refuse("stateDirectory", $"as a full path, {fault}");
        return new Settings(folder, state, ApiReader.Read(root["api"], folder), ReadDataplane(root["dataplane"]),
            PortReader.Read(purpose == Purpose.Gateway ? root.Required("ports") : root["ports"], folder),
            ReadAudit(root["audit"], folder, state), root["allowLegacyAlgorithms"]?.Boolean() ?? false,
            ReadMasterKey(root["masterKey"], folder, state));
    }

    public static string? ReadPath(Field? field, string folder) =>
        field?.String(LongText.MaxBytes) is { } path ? FullPath(path, folder) : null;

    public static string FullPath(string path, string folder) =>
        Path.TrimEndingDirectorySeparator(Path.GetFullPath(path, folder));

    private static MasterKeySettings ReadMasterKey(Field? field, string folder, string state)
    {
        Members? key = field?.Object("file", "passwordFile", "credential");
        if (key?["passwordFile"] is not null)
            key["credential"]?.Refuse("must be left out where there is a passwordFile");
        return new MasterKeySettings(ReadPath(key?["file"], folder) ?? Path.Combine(state, "master.key"),
            ReadPath(key?["passwordFile"], folder), key?["credential"]?.Id());
    }

    private static DataplaneSettings ReadDataplane(Field? field)
    {
        Members? dataplane = field?.Object("cores", "hugePages", "crypto", "cryptoDevices", "queues", "spreading",
            "idleSleepMicroseconds", "maxTableBytes");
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
            MaxTableBytes = (long?)dataplane?["maxTableBytes"]?.Unsigned(1 << 20, 1UL << 48),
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
        Members? audit = field?.Object("enabled", "file", "changeFile", "eventsPerSecond", "maxFileBytes");
        return new AuditSettings(
            audit?["enabled"]?.Boolean() ?? true,
            audit?["eventsPerSecond"]?.Integer(1, AuditSettings.MaxEventsPerSecond) ?? 100,
            ReadPath(audit?["file"], folder) ?? Path.Combine(state, "audit.jsonl"),
            (long?)audit?["maxFileBytes"]?.Unsigned(4096, long.MaxValue) ?? 16 << 20)
        {
            ChangeFile = ReadPath(audit?["changeFile"], folder) ?? Path.Combine(state, "audit-changes.jsonl"),
        };
    }
}
