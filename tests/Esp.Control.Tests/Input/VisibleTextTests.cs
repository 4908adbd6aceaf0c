using System.Text;

namespace Esp.Control.Tests;

public sealed class VisibleTextTests
{
    private const string Odd = "a\u2028b\U000E0041c\u202Ed\u3164e";
    private const string Spelled = @"a\u2028b\udb40\udc41c\u202ed\u3164e";

    [Theory]
    [InlineData("Zürich 東京 שלום 🚀 e\u0301 \\ \"", null)]
    [InlineData("\e[2J\r\n\t\u007f\u009b", @"\u001b[2J\u000d\u000a\u0009\u007f\u009b")]
    [InlineData(Odd, Spelled)]
    [InlineData("\u2029\u2066\u200b\u00ad\u00a0\ufe0f\ue000", @"\u2029\u2066\u200b\u00ad\u00a0\ufe0f\ue000")]
    public void What_cannot_be_seen_is_spelled_out_and_any_script_is_not(string text, string? expected) =>
        Assert.Equal(expected ?? text, SafeText.Escape(text));

    [Fact]
    public void Half_a_surrogate_pair_is_spelled_out() => Assert.Equal(@"\ud800x", SafeText.Escape("\ud800x"));

    [Fact]
    public void JSON_holds_no_invisible_character_and_keeps_its_meaning()
    {
        string all = string.Concat(Enumerable.Range(0, 0x110000).Where(Rune.IsValid).Select(char.ConvertFromUtf32));
        foreach (string text in (string[])[all, "é\u202e", "<é&'>"])
        {
            // A parsed node is written from its UTF-8, and a string from its UTF-16.
            string json = Terminal.Json(text), again = Terminal.Json(JsonNode.Parse(json)!);
            Assert.True(json == SafeText.Escape(json) && json == again && text == (string?)JsonNode.Parse(json));
        }
        Assert.Equal("\"<é&'>\\\"\\n\"", Terminal.Json("<é&'>\"\n"));
    }

    [Theory]
    [InlineData("import xfrm {0} --output {0}.json")]
    [InlineData("check --config {0}")]
    [InlineData("cert show {0}")]
    [InlineData("sa list --api unix:{0}")]
    [InlineData("check --config x {0}")]
    public async Task A_files_name_cannot_steer_the_terminal_or_forge_a_line(string call)
    {
        using var scratch = new Scratch();
        string path = scratch["x\e[2J\nforged\u202e"];
        File.WriteAllText(path, Imports.Script(more: "reboot"));

        Ending ending = await EspProcess.RunAsync([.. call.Split(' ').Select(word => word.Replace("{0}", path))]);

        string[] lines = (ending.Output + ending.Errors).Split('\n');
        Assert.Contains(lines, line => line.Contains(@"x\u001b[2J\u000aforged\u202e"));
        Assert.All(lines, line => Assert.True(line == SafeText.Escape(line) && !line.StartsWith('f'), line));
    }

    [Fact]
    public async Task An_id_with_invisible_characters_works_across_a_restart_and_is_shown_escaped_everywhere()
    {
        using var scratch = new Scratch();
        string file = scratch.Write("esp.json", AGateway()), api = $"unix:{scratch["api.sock"]}";
        List<string> shown = [];
        using (RunningGateway first = await RunningGateway.StartAsync(file))
            shown.Add((await first.SendAsync("PUT", $"sas/{Uri.EscapeDataString(Odd)}", AnSa("'id': null"))).Text);
        using RunningGateway gateway = await RunningGateway.StartAsync(file);

        Assert.Equal([$"{Odd} active"], await gateway.Http.ListAsync("sas", "state"));
        foreach (string[] call in (string[][])[["list"], ["list", "--json"], ["delete", Odd]])
            shown.Add((await EspProcess.RunAsync(["sa", .. call, "--api", api])).Output);
        shown.Add(File.ReadAllText(scratch["state/audit-changes.jsonl"]));

        Assert.All(shown, text => Assert.Contains(Spelled, text, StringComparison.OrdinalIgnoreCase));
        Assert.Empty(await gateway.Http.ListAsync("sas"));
    }
}
