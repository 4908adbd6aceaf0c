namespace Esp.Control.Tests;

public sealed class CommandLineTests : IDisposable
{
    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Theory]
    [InlineData("")]
    [InlineData("chekc")]
    [InlineData("check")]
    [InlineData("check --config=")]
    [InlineData("decrypt --config keys.json only-one.pcap")]
    public async Task A_wrong_call_exits_with_2(string arguments)
    {
        Ending ending = await EspProcess.RunAsync(arguments.Split(' ', StringSplitOptions.RemoveEmptyEntries));
        Assert.Equal((2, ""), (ending.Status, ending.Output));
        Assert.Contains("--help", ending.Errors);
    }

    [Fact]
    public async Task The_version_is_shown() =>
        Assert.Matches(@"^\d+\.\d+\.\d+", (await EspProcess.RunAsync("--version")).Output);

    [Fact]
    public async Task Check_counts_a_valid_file_and_leaves_no_trace()
    {
        string path = _scratch.Write("esp.json", AGateway().With("sas", AnSa()));
        Ending ending = await EspProcess.RunAsync("check", "--config", path, "--json");
        Assert.Equal(0, ending.Status);
        SameJson("{'ok': true, 'counts': {'ports': 2, 'sas': 1, 'policies': 0, 'routes': 0, 'neighbors': 0}}",
            Json(ending.Output));
        Assert.Equal([path], Directory.GetFileSystemEntries(_scratch.Folder));
    }

    [Theory]
    [InlineData("check")]
    [InlineData("run")]
    public async Task An_invalid_file_exits_with_1(string command)
    {
        string path = _scratch.Write("esp.json", AGateway().With("sas", AnSa("'esn': 1")));
        Assert.Equal(new Ending(1, "", $"{path}:1: sas[0].esn: must be true or false, without quotes\n"),
            await EspProcess.RunAsync(command, "--config", path));
    }

    [Fact]
    public async Task A_failure_is_JSON_too()
    {
        Ending ending = await EspProcess.RunAsync("check", "--config", _scratch["absent"], "--json");
        Assert.Equal(1, ending.Status);
        Assert.False((bool)Json(ending.Output)["ok"]!);
        Assert.EndsWith("absent: no such file or directory", (string)Json(ending.Output)["errors"]![0]!["detail"]!);
    }
}
