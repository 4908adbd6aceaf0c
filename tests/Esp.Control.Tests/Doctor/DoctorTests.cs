using static Esp.Control.Tests.MadeUpMachine;

namespace Esp.Control.Tests;

public sealed class DoctorTests : IDisposable
{
    private const string Path = "/etc/esp/esp.json";
    private readonly MadeUpMachine _server = new();

    private readonly JsonNode _file = Json($$"""
        {'dataplane': {'cores': [6, 7]}, 'ports': [
          {'name': 'lan', 'side': 'protected', 'device': '{{Lan}}', 'addresses': ['198.18.0.1/24']},
          {'name': 'wan', 'side': 'unprotected', 'device': '{{Wan}},rx_low_latency=1'}]}
        """);

    public void Dispose() => _server.Dispose();

    [Fact]
    public void A_healthy_server_passes_every_check()
    {
        Assert.Empty(Complaints());
        Assert.Equal(["cpu", "cores", "huge-pages", "iommu", "driver", "numa", "permissions"],
            Diagnose().Select(each => each.Check).Distinct());
    }

    [Theory]
    [InlineData("/proc/cpuinfo", "flags : pclmulqdq vaes hypervisor", "fault cpu", "lacks aes", "-cpu host")]
    [InlineData("/proc/cpuinfo", "flags : sse4_2 popcnt pclmulqdq aes", "warning cpu", "lacks avx2")]
    [InlineData("/sys/devices/system/cpu/online", "0-6", "fault cores", "no core 7", "up to 6")]
    [InlineData("/sys/devices/system/cpu/isolated", "3,7", "warning cores", "core 6", "isolcpus=3,6,7 nohz_full=3,6,7")]
    [InlineData("/sys/devices/system/cpu/cpu6/topology/thread_siblings_list", "6-7", "warning cores", "6 and 7")]
    [InlineData($"/sys/kernel/mm/{Pages}/free_hugepages", "3", "warning huge-pages", "6 MiB", "vm.nr_hugepages=672")]
    [InlineData($"/sys/devices/system/node/node1/{Pages}/free_hugepages", "0", "warning numa", "echo 592 > /sys/")]
    [InlineData("/sys/devices/system/node/node1/cpulist", "4-6", "warning numa", "core 7 is not", "from 4-6")]
    [InlineData($"{Pci}/{Wan}/numa_node", "0", "warning numa", "between sockets")]
    [InlineData($"/sys/kernel/iommu_groups/41/devices/{Management}", "", "fault iommu", "igb", "default route")]
    [InlineData("/sys/kernel/iommu_groups/41/name", "vfio-noiommu", "warning iommu", "all memory")]
    [InlineData($"{Pci}/{Wan}/vendor", "0x15b3", "fault driver", "--bind mlx5_core")]
    [InlineData("/proc/self/status", "CapEff:\t0000000000000000", "fault permissions", "only 8 MiB", "--memlock")]
    public void What_one_file_shows_is_named_with_its_fix(string path, string text, params string[] words)
    {
        _server.Write(path, text);
        Complains(words);
    }

    [Theory]
    [InlineData("driver", "i40e", "fault driver", $"dpdk-devbind.py --bind vfio-pci {Wan}")]
    [InlineData("driver", null, "fault driver", "no driver")]
    [InlineData("driver", "uio_pci_generic", "warning driver", "all memory")]
    [InlineData("iommu_group", null, "fault iommu", "intel_iommu=on iommu=pt", "update-grub")]
    public void So_is_what_a_link_shows(string link, string? target, params string[] words)
    {
        _server.Link($"{Pci}/{Wan}/{link}", target);
        Complains(words);
    }

    [Fact]
    public void A_bifurcated_card_keeps_its_driver_and_a_bridge_may_share_a_group()
    {
        _server.AddCard(Wan, "mlx5_core", group: 1, node: 1);
        _server.Write($"{Pci}/{Wan}/vendor", "0x15b3");
        _server.AddCard("0000:3a:00.0", "pcieport", group: 40, node: 1);
        Assert.Empty(Complaints());
    }

    [Fact]
    public void Huge_pages_that_are_demanded_may_be_in_use_by_a_running_dataplane()
    {
        _file["dataplane"]!["hugePages"] = true;
        _server.Write($"/sys/kernel/mm/{Pages}/free_hugepages", "0");
        Complains("fault huge-pages");
        _server.Write("/proc/net/unix", "0000: 00000002 00000000 00000000 0001 01 4242 @esp-dataplane-core-6");
        Assert.Empty(Complaints());
    }

    [Theory]
    [InlineData("0000:5e:00.0", "/none", "", "fault driver", "no PCI device")]
    [InlineData("net_af_packet0,iface=eth9", "/none", "", "fault interface", "no interface eth9")]
    [InlineData("net_af_xdp0,iface=it's", "/sys/class/net/it's/mtu", "1400", @"ip link set 'it'\''s' mtu 1500")]
    [InlineData("net_af_xdp0,iface=it's", "/sys/class/net/it's/flags", "0x1002", "warning interface", "is down")]
    [InlineData("net_af_packet0,iface=it's", "/proc/sys/net/ipv6/conf/all/forwarding", "1", "fault", "in the clear")]
    public void A_port_must_exist_and_be_ready(string device, string path, string text, params string[] words)
    {
        _file["ports"]![0]!["device"] = device;
        _server.AddInterface("it's", card: null);
        _server.Write(path, text);
        Complains(words);
    }

    [Theory]
    [InlineData("/dev/vfio/41", "cannot open /dev/vfio/41")]
    [InlineData("/var/lib", "cannot write to /var/lib/esp")]
    public void The_user_needs_its_devices_and_folders(string path, string words)
    {
        _server.Write("/var/lib/other", "");
        _server.ReadOnly.Add(path);
        Complains("fault permissions", words, "sudo");
    }

    [Fact]
    public void A_file_with_keys_is_for_the_service_and_not_for_strangers()
    {
        _server.Write(Path, "", mode: "644");
        Assert.Empty(Complaints());
        _file.With("sas", AnSa());
        Complains("fault permissions", $"chmod o= {Path}");

        _server.Write("/etc/passwd", "root:x:0:0::/root:/bin/sh\nesp:x:105:110::/nonexistent:/usr/sbin/nologin");
        _server.Write("/etc/group", "esp-vfio:x:111:\nesp:x:110:");
        _server.Owners[Path] = (0, 110);
        _server.Write(Path, "", mode: "600");
        Complains("fault permissions", $"chmod g+r {Path}");
        _server.Write(Path, "", mode: "640");
        Assert.Empty(Complaints());
        _server.Write("/dev/vfio/40", "");
        Complains("fault permissions", "udevadm");
    }

    [Fact]
    public void A_machine_that_tells_nothing_is_no_crash()
    {
        using var empty = new Scratch();
        var exam = new Examination(new Machine(empty.Folder), null, Path);
        Assert.Contains(exam.Diagnose(), each => each.Status == "fault");
    }

    [Fact]
    public async Task On_this_machine_a_fault_is_exit_status_1_and_nothing_is_written()
    {
        using var scratch = new Scratch();
        string path = scratch.Write("esp.json", AGateway());
        Assert.Equal(0, (await EspProcess.RunAsync("doctor", "--config", path)).Status);

        scratch.Write("esp.json", AGateway("'dataplane': {'cores': [1023]}"));
        Ending ending = await EspProcess.RunAsync("doctor", "--config", path, "--json");
        Assert.Equal(1, ending.Status);
        Assert.Contains("""{"check":"cores","status":"fault","detail":"there is no core 1023","fix":""", ending.Output);
        Assert.Equal([path], Directory.GetFileSystemEntries(scratch.Folder));
    }

    private List<Diagnosis> Diagnose() => new Examination(_server.Machine, Accepted(_file), Path).Diagnose();

    private string[] Complaints() => [.. Diagnose().Where(each => each.Status != "ok")
        .Select(each => $"{each.Status} {each.Check} {each.Detail} {each.Fix}")];

    private void Complains(params string[] words) =>
        Assert.All(words, word => Assert.Contains(word, Assert.Single(Complaints())));
}
