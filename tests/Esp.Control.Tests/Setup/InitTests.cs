using System.Text;
using static Esp.Control.Tests.MadeUpMachine;

namespace Esp.Control.Tests;

public sealed class InitTests : IDisposable
{
    private readonly MadeUpMachine _server = new();
    private readonly StringWriter _screen = new();

    public void Dispose()
    {
        _server.Dispose();
        _screen.Dispose();
    }

    [Fact]
    public void Wrong_answers_are_asked_again_and_the_result_is_valid()
    {
        _server.AddCard(Wan, "i40e", group: 41, node: 1);
        _server.AddInterface("ens1f1", Wan, "198.18.1.1/24", "fe80::9/64");
        var interview = new Interview(_server.Machine, new StringReader(string.Join('\n',
            "eth7", "eno1", "", "3B:00.0", "", "198.18.0.1", "198.18.0.1/24, 2001:db8::1/64",
            Lan, "ens1f1", "perhaps", "yes", "", "198.18.2.2", "198.18.1.2")), _screen);
        PortPlan[] ports = [.. Enum.GetValues<Side>().Select(side => interview.Plan(new(side, null, [], [])))];

        int[] cores = FirstConfiguration.SuggestCores(_server.Machine, ports);
        string text = FirstConfiguration.Text(ports[0], ports[1], cores);
        Configuration result = Configuration.Parse(Encoding.UTF8.GetBytes(text), "esp.json");
        Assert.Equal([$"{Lan} 198.18.0.1/24 2001:db8::1/64", $"{Wan} 198.18.1.1/24"],
            result.Settings.Ports.Select(port => $"{port.Device} {string.Join(' ', port.Addresses)}"));
        Assert.Equal([7], result.Settings.Dataplane.Cores);
        Assert.Equal("198.18.1.2", $"{((Route)Assert.Single(result.Entries)).Via}");
        Assert.Contains("eno1 carries this machine's default route", _screen.ToString());
    }

    [Fact]
    public void The_core_is_near_the_cards_before_it_is_isolated()
    {
        PortPlan port = Plan("eno1", []);
        Assert.Equal([3], FirstConfiguration.SuggestCores(_server.Machine, [port]));
        Assert.Equal(["(0.0.0.0/0, 198.18.9.254)"], port.Routes.Select(route => $"{route}"));
    }

    [Fact]
    public void A_default_route_on_a_bond_counts_for_its_members()
    {
        _server.AddInterface("eth5", card: null, "198.18.5.1/24");
        _server.Write("/sys/class/net/eth5/upper_eno1", "");
        Plan("eth5", []);
        Assert.Contains("eth5 carries this machine's default route", _screen.ToString());
    }

    [Theory]
    [InlineData(null, null, "--protected and --unprotected")]
    [InlineData("eth7", null, Management)]
    [InlineData(Wan, null, "--unprotected-address")]
    [InlineData("eno1", "198.18.8.1", "not another host on a network of eno1")]
    public void A_script_is_told_what_is_missing(string? nic, string? via, string cause) => Assert.Contains(cause,
        Assert.Throws<FailureException>(() => Plan(nic, via is null ? [] : [Addresses.Parse(via)!.Value])).Message);

    [Fact]
    public void The_end_of_the_input_ends_the_questions() => Assert.Throws<FailureException>(() =>
        new Interview(_server.Machine, new StringReader("eth7"), _screen).Plan(new(Side.Protected, null, [], [])));

    private PortPlan Plan(string? nic, Address[] via) =>
        new Interview(_server.Machine, null, _screen).Plan(new(Side.Unprotected, nic, [], via));
}
