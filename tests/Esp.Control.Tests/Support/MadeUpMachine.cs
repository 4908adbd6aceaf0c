namespace Esp.Control.Tests;

/// <summary>The /sys and /proc of a healthy server with two sockets, in a folder, for a test to spoil.</summary>
internal sealed class MadeUpMachine : IDisposable
{
    public const string Lan = "0000:3b:00.0", Wan = "0000:3b:00.1", Management = "0000:01:00.0";
    public const string Pages = "hugepages/hugepages-2048kB", Pci = "/sys/bus/pci/devices";
    public const string Flags = "flags\t\t: fpu aes pclmulqdq sse4_2 popcnt avx2 bmi2 fma abm vaes vpclmulqdq";

    private readonly Scratch _root = new();

    /// <summary>DPDK has two cards on node 1, and the kernel has eno1 for management.</summary>
    public MadeUpMachine()
    {
        Write("/proc/cpuinfo", $"processor\t: 0\n{Flags}\nvmx flags\t: ept");
        Write("/proc/self/status", "CapEff:\t000001ffffffffff\nCpus_allowed:\t3f\nCpus_allowed_list:\t0-5");
        Write("/proc/self/limits", "Max locked memory         8388608              8388608              bytes");
        Write("/proc/net/route", "Iface\tDestination\tGateway \tFlags\tRefCnt\tUse\tMetric\tMask\t\tMTU\tWindow\tIRTT\n"
            + "eno1\t00000000\tFE0912C6\t0003\t0\t0\t0\t00000000\t0\t0\t0\n"
            + "eno1\t000912C6\t00000000\t0001\t0\t0\t0\t00FFFFFF\t0\t0\t0");
        Write("/sys/devices/system/cpu/online", "0-7");
        Write("/sys/devices/system/cpu/isolated", "6-7");
        Write("/sys/devices/system/node/online", "0-1");
        Write("/sys/devices/system/node/has_memory", "0-1");
        Write("/sys/devices/system/node/node0/cpulist", "0-3");
        Write("/sys/devices/system/node/node1/cpulist", "4-7");
        foreach (string pool in (string[])["/sys/kernel/mm", "/sys/devices/system/node/node1"])
        {
            Write($"{pool}/{Pages}/nr_hugepages", "512");
            Write($"{pool}/{Pages}/free_hugepages", "512");
        }
        AddCard(Management, "igb", group: 1, node: 0);
        AddCard(Lan, "vfio-pci", group: 40, node: 1);
        AddCard(Wan, "vfio-pci", group: 41, node: 1);
        AddInterface("eno1", Management, "198.18.9.1/24");
        Machine = new Machine(_root.Folder)
        {
            AddressesOf = name => Addresses[name].Select(text => Control.Addresses.ParsePrefix(text)!.Value),
            MergesPackets = _ => false,
            CanWrite = path => !ReadOnly.Exists(each => path.EndsWith(each, StringComparison.Ordinal)),
            OwnerOf = path => Owners.FirstOrDefault(each => path.EndsWith(each.Key, StringComparison.Ordinal)).Value,
        };
    }

    public Machine Machine { get; }

    public List<string> ReadOnly { get; } = [];

    public Dictionary<string, (uint User, uint Group)> Owners { get; } = [];

    private Dictionary<string, string[]> Addresses { get; } = [];

    public void AddCard(string address, string driver, int group, int node)
    {
        Write($"{Pci}/{address}/class", "0x020000");
        Write($"{Pci}/{address}/numa_node", $"{node}");
        Write($"/sys/kernel/iommu_groups/{group}/devices/{address}", "");
        Link($"{Pci}/{address}/driver", $"../../../bus/pci/drivers/{driver}");
        Link($"{Pci}/{address}/iommu_group", $"../../../kernel/iommu_groups/{group}");
    }

    public void AddInterface(string name, string? card, params string[] addresses)
    {
        Addresses[name] = addresses;
        foreach ((string file, string text) in
            ((string, string)[])[("type", "1"), ("mtu", "1500"), ("flags", "0x1003"), ("address", "02:00:00:00:00:09")])
        {
            Write($"/sys/class/net/{name}/{file}", text);
        }
        if (card is not null)
            Write($"{Pci}/{card}/net/{name}", "");
    }

    public void Write(string path, string text, string mode = "600")
    {
        File.WriteAllText(Place(path), text + "\n");
        File.SetUnixFileMode(Place(path), (UnixFileMode)Convert.ToInt32(mode, 8));
    }

    /// <summary>Null takes the link away.</summary>
    public void Link(string path, string? target)
    {
        File.Delete(Place(path));
        if (target is not null)
            File.CreateSymbolicLink(Place(path), target);
    }

    public void Dispose() => _root.Dispose();

    private string Place(string path)
    {
        Directory.CreateDirectory(Path.GetDirectoryName(_root.Folder + path)!);
        return _root.Folder + path;
    }
}
