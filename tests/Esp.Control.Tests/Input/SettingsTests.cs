namespace Esp.Control.Tests;

public class SettingsTests
{
    [Theory]
    [InlineData("'ports': null", "ports", "is required")]
    [InlineData("'polices': []", "polices", "did you mean \"policies\"?")]
    [InlineData("'neighbours': []", "neighbours", "did you mean \"neighbors\"?")]
    [InlineData("'sas': {}", "sas", "must be a list")]
    [InlineData("'api': {'listen': ['https://198.18.0.1:8443']}", "api.tls", "only mutual TLS")]
    [InlineData("'api': {'listen': ['http://198.18.0.1:8080']}", "api.listen[0]", "https://ADDRESS:PORT")]
    [InlineData("'masterKey': {'passwordFile': 'a', 'credential': 'b'}", "masterKey.credential", "left out")]
    [InlineData("'api': {'listen': ['http://198.18.0.1']}", "api.listen[0]", "must be a Unix socket")]
    [InlineData("'api': {'listen': ['unix:a', 'unix:./a']}", "api.listen[1]", "given twice")]
    [InlineData("'dataplane': {'crypto': 'cryptodev'}", "dataplane.crypto", "needs a device")]
    [InlineData("'dataplane': {'cryptoDevices': ['3b:01.0', '0000:3B:01.0']}", "dataplane.cryptoDevices[1]", "twice")]
    [InlineData("'dataplane': {'cores': [1, 1]}", "dataplane.cores[1]", "given twice")]
    [InlineData("'dataplane': {'cores': [1], 'queues': 2}", "dataplane.queues", "one for each core")]
    [InlineData("'dataplane': {'hugePages': 'no'}", "dataplane.hugePages", "true or false")]
    [InlineData("'audit': {'eventsPerSecond': 0}", "audit.eventsPerSecond", "from 1")]
    public void A_wrong_setting_is_refused(string changes, string field, string cause) =>
        Refused(AGateway(changes), field, cause);

    [Theory]
    [InlineData("'name': 'LAN'", "name", "ports[0] too")]
    [InlineData("'device': '3B:00.0'", "device", "ports[0] too")]
    [InlineData("'device': '3b:00'", "device", "must be a PCI address")]
    [InlineData("'addresses': ['198.18.1.1']", "addresses[0]", "network's length")]
    [InlineData("'side': 'protected', 'addresses': ['198.18.0.2/24']", "addresses[0]", "same side")]
    [InlineData("'mtu': 1279", "mtu", "IPv6")]
    [InlineData("'offload': 'inlined'", "offload", "inline")]
    [InlineData("'offload': 'inline', 'side': 'protected'", "offload", "for unprotected ports")]
    [InlineData("'offload': 'inline', 'registers': 'unix:a'", "registers", "only for the simulated card")]
    [InlineData("'offload': 'fpga', 'device': '3c:00.0', 'registers': 'unix:a'", "registers", "only for the simulated")]
    [InlineData("'offload': 'fpga', 'registers': '0000:3c:00.0'", "registers", "must name the simulated card's socket")]
    [InlineData("'offload': 'fpga'", "registers", "must name the simulated card's socket")]
    [InlineData("'vlan': 4095", "vlan", "to 4094")]
    public void A_wrong_port_is_refused_without_false_alarms_about_routes(string changes, string field, string cause)
    {
        JsonNode file = AGateway("'routes': [{'to': '0.0.0.0/0', 'via': '198.18.1.2'}]");
        file["ports"]![0]!.With("'device': '0000:3b:00.0'");
        file["ports"]![1]!.With(changes);
        Refused(file, $"ports[1].{field}", cause);
    }

    [Theory]
    [InlineData("'offload': 'fpga', 'device': '3C:00.0,option=1'", "0000:3c:00.0")]
    [InlineData("'offload': 'fpga', 'registers': 'unix:card.sock'", "unix:/etc/esp/card.sock")]
    [InlineData("'offload': 'inline'", "")]
    public void A_core_s_registers_are_its_port_s_own(string changes, string registers)
    {
        JsonNode file = AGateway("'routes': []");
        file["ports"]![1]!.With(changes);
        Assert.Equal(registers, Accepted(file).Settings.Ports[1].Registers);
    }

    [Fact]
    public void Paths_start_at_the_file_and_the_rest_has_defaults()
    {
        Settings settings = Accepted(AGateway("'dataplane': {'cryptoDevices': []}")).Settings;
        Assert.Equal("/etc/esp/state", settings.StateDirectory);
        Assert.Equal(["/etc/esp/api.sock"], settings.ApiSockets);
        Assert.Equal(new AuditSettings(true, 100, "/etc/esp/state/audit.jsonl", 16 << 20)
        {
            ChangeFile = "/etc/esp/state/audit-changes.jsonl",
        }, settings.Audit);
        Assert.Equivalent(new DataplaneSettings([], HugePages.IfAvailable, CryptoChoice.Auto, 0, Spreading.Turns, 200),
            settings.Dataplane, strict: true);
    }

    [Fact]
    public void Every_value_of_an_enum_has_its_word() => Assert.All(Words.All, words =>
        Assert.Equal(Enum.GetValues(words.Type!).Length, ((IVocabulary)words).Names.Distinct().Count()));
}
