using System.Diagnostics;
using System.Net.Sockets;

namespace Esp.Control.Tests;

public sealed class SupervisionTests : IDisposable
{
    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Theory]
    [InlineData(EspProcess.Terminate)]
    [InlineData(EspProcess.Interrupt)]
    public async Task A_signal_stops_both_planes_quietly_even_with_a_client_of_events(int signal)
    {
        using RunningGateway gateway = await StartAsync(AGateway());
        using StreamReader events = await gateway.SubscribeAsync();
        Assert.Equal(0, EspProcess.Signal(gateway.Process.Id, signal));
        Assert.Equal(new Ending(0, "", ""), await gateway.Process.EndAsync());
        Assert.False(EspProcess.IsAlive(gateway.DataplaneId));
        Assert.False(Path.Exists(_scratch["api.sock"]));
    }

    [Fact]
    public async Task A_dead_dataplane_comes_back_with_all_its_SAs()
    {
        using RunningGateway gateway = await StartAsync(AGateway().With("sas", AnSa()));
        await gateway.Http.PutAsync("sas", AnSa("'id': 'b', 'sequence': 500"));
        Assert.Equal(0, EspProcess.Signal(gateway.DataplaneId, EspProcess.Kill));
        await EspProcess.UntilAsync(() => !EspProcess.IsAlive(gateway.DataplaneId));
        await EspProcess.UntilAsync(() => gateway.SendAsync("GET", "health").Result.Status == 200);

        Assert.Equal(["a active 0", "b active 500"], await gateway.Http.ListAsync("sas", "state", "lastSequence"));
        Assert.Equal(0, EspProcess.Signal(gateway.Process.Id, EspProcess.Terminate));
        Ending ending = await gateway.Process.EndAsync();
        Assert.Equal(0, ending.Status);
        Assert.Contains("esp: the dataplane has stopped: it was killed by signal 9; starting it again", ending.Errors);
    }

    [Fact]
    public async Task A_new_control_plane_attaches_and_makes_the_entries_equal_to_its_file()
    {
        const string Inbound = "'direction': 'in', 'spi': 5000";
        using RunningGateway first = await StartAsync(
            AGateway().With("sas", AnSa("'sequence': 500"), AnSa($"'id': 'old-name', {Inbound}")));
        await KillControlPlaneAsync(first);

        using RunningGateway second =
            await StartAsync(AGateway().With("sas", AnSa(), AnSa($"'id': 'new-name', {Inbound}")));
        Assert.Contains("attached", second.ReadyLine);
        Assert.Equal(first.DataplaneId, second.DataplaneId);
        Assert.Equal([("a", "active", 500), ("new-name", "active", 0)],
            (await second.GetAsync("sas"))["items"]!.AsArray().Select(sa =>
                ((string)sa!["id"]!, (string)sa["state"]!, (int)sa["lastSequence"]!)));

        Assert.Equal(0, EspProcess.Signal(second.Process.Id, EspProcess.Terminate));
        Assert.Equal(0, (await second.Process.EndAsync()).Status);
        await EspProcess.UntilAsync(() => !EspProcess.IsAlive(first.DataplaneId));
    }

    [Fact]
    public async Task A_dataplane_with_other_ports_is_replaced()
    {
        using RunningGateway first = await StartAsync(AGateway());
        await KillControlPlaneAsync(first);
        JsonNode changed = AGateway();
        changed["ports"]![0]!.With("'mtu': 1400");
        using RunningGateway second = await StartAsync(changed);
        Assert.NotEqual(first.DataplaneId, second.DataplaneId);
        await EspProcess.UntilAsync(() => !EspProcess.IsAlive(first.DataplaneId));
    }

    [Fact]
    public async Task A_second_gateway_gets_neither_the_state_nor_the_socket_of_the_first()
    {
        using RunningGateway first = await StartAsync(AGateway());
        await FailsAsync(AGateway("'api': {'listen': ['unix:other.sock']}"), "another esp run is using");
        await FailsAsync(AGateway("'stateDirectory': 'other'"), "another program is listening");
        Assert.Equal(200, (await first.SendAsync("GET", "health")).Status);
        using var path = new SocketPath(_scratch["api.sock"]);
        using Socket? stillThere = path.TryConnect();
        Assert.NotNull(stillThere);
    }

    [Fact]
    public async Task A_file_in_the_place_of_the_socket_is_left_alone()
    {
        File.WriteAllText(_scratch["api.sock"], "precious");
        await FailsAsync(AGateway(), "not a socket");
        Assert.Equal("precious", File.ReadAllText(_scratch["api.sock"]));
    }

    [Fact]
    public async Task A_missing_device_is_one_line()
    {
        JsonNode file = AGateway();
        file["ports"]![1]!.With("'device': 'net_nothing0'");
        await FailsAsync(file, "net_nothing0");
    }

    [Fact]
    public async Task Paths_may_be_too_long_for_a_socket_address()
    {
        string folder = Directory.CreateDirectory(_scratch[new string('x', 150)]).Name;
        using RunningGateway gateway =
            await RunningGateway.StartAsync(_scratch.Write($"{folder}/esp.json", AGateway()));
        Assert.Equal(200, (await gateway.SendAsync("GET", "health")).Status);
    }

    [Fact]
    public async Task The_control_plane_keeps_off_the_workers_core_if_it_has_another()
    {
        using RunningGateway gateway = await StartAsync(AGateway());
        using Process self = Process.GetCurrentProcess(), control = Process.GetProcessById(gateway.Process.Id);
        long all = self.ProcessorAffinity, others = all & ~(1L << CpuAffinity.LastAllowed());
        Assert.Equal(others == 0 ? all : others, control.ProcessorAffinity);
    }

    private static async Task KillControlPlaneAsync(RunningGateway gateway)
    {
        Assert.Equal(0, EspProcess.Signal(gateway.Process.Id, EspProcess.Kill));
        await EspProcess.UntilAsync(() => !Directory.Exists($"/proc/{gateway.Process.Id}"));
        Assert.True(EspProcess.IsAlive(gateway.DataplaneId));
    }

    private Task<RunningGateway> StartAsync(JsonNode file) =>
        RunningGateway.StartAsync(_scratch.Write("esp.json", file));

    private async Task FailsAsync(JsonNode file, string cause)
    {
        Ending ending = await EspProcess.RunAsync("run", "--config", _scratch.Write("failing.json", file));
        Assert.Equal((1, ""), (ending.Status, ending.Output));
        Assert.Contains(cause, Assert.Single(ending.Errors.TrimEnd().Split('\n')));
    }
}
