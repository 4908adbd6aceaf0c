using System.Diagnostics;

namespace Esp.Bundles.Tests;

public sealed class CommandTests : IDisposable
{
    private const string Seal = "bundle seal clear sealed --iterations 1000", Open = "bundle open sealed opened";

    private readonly Workspace _here = new();
    private readonly byte[] _content = new byte[20_000];

    public CommandTests()
    {
        new Random(3211).NextBytes(_content);
        File.WriteAllBytes(_here["clear"], _content);
        File.WriteAllText(_here["one"], "fïrst\n");
        File.WriteAllText(_here["two"], "second\r\n", System.Text.Encoding.Unicode);
    }

    public void Dispose() => _here.Dispose();

    [Theory]
    [InlineData("aes-256")]
    [InlineData("3des")]
    public void OpenSSL_opens_what_esp_seals_with_either_password(string cipher)
    {
        _here.Esp($"{Seal} --password-file one --password-file two --cipher {cipher}").Succeeds();
        foreach (string password in (string[])["fïrst", "second"])
        {
            _here.OpenSsl($"cms -decrypt -binary -inform der -in sealed -out opened -pwri_password {password}")
                .Succeeds();
            Assert.Equal(_content, _here.Read("opened"));
        }
    }

    [Theory]
    [InlineData("-aes256")]
    [InlineData("-des3")]
    [InlineData("-aes128 -stream")]
    public void Esp_opens_what_OpenSSL_seals(string options)
    {
        _here.OpenSsl($"cms -encrypt -binary {options} -in clear -outform der -out sealed -pwri_password fïrst")
            .Succeeds();
        _here.Esp($"{Open} --password-file one --require-mac").Fails("integrity check is missing");
        Assert.Contains("has no integrity check", _here.Esp($"{Open} --password-file one").Errors);
        Assert.Equal(_content, _here.Read("opened"));
    }

    [Fact]
    public void Outputs_are_private_and_a_failure_leaves_none()
    {
        File.WriteAllText(_here["key"], new string('7', 64));
        _here.Esp($"{Seal} --password-file one --kek-file key").Succeeds();
        _here.Esp($"{Open} --password-file two").Fails("cannot open sealed: wrong password");
        _here.Esp("bundle open sealed one --password-file one").Fails("one of the input files");
        _here.Esp(Open).Fails("Give --password-file", status: 2);
        _here.Esp($"{Open} --password-file one --password-file two").Fails("at most 1", status: 2);
        Assert.Equal(["clear", "key", "one", "sealed", "two"], _here.Names);

        File.WriteAllText(_here["opened"], "readable by all");
        Assert.Contains("\"verified\":true", _here.Esp($"{Open} --kek-file key --json").Succeeds());
        Assert.Equal(_content, _here.Read("opened"));
        Assert.All(["sealed", "opened"],
            (string name) => Assert.Equal(Workspace.Private, File.GetUnixFileMode(_here[name])));
    }

    [Fact]
    public void Pipes_carry_the_content_alone() => Assert.Equal("", _here.Run("sh", "-c", """
        cat clear | "$0" bundle seal /dev/stdin /dev/stdout --iterations 1000 --password-file one |
            "$0" bundle open /dev/stdin /dev/stdout --password-file one | cmp - clear
        """, Workspace.Program).Succeeds());

    [Fact]
    public async Task The_prompt_asks_twice_and_shows_nothing()
    {
        using Process terminal = _here.Start("script", "-qec", $"'{Workspace.Program}' {Seal}", "/dev/null");
        using var patience = new CancellationTokenSource(Workspace.Patience);
        using CancellationTokenRegistration _ = patience.Token.Register(terminal.Kill);
        string screen = "";
        foreach ((string prompt, string keys) in new[] { ("Password: ", "secx\u007fond\r"), ("more: ", "second\r") })
        {
            while (!screen.Contains(prompt) && terminal.StandardOutput.Read() is >= 0 and var next)
                screen += (char)next;
            await terminal.StandardInput.WriteAsync(keys);
        }
        screen += await terminal.StandardOutput.ReadToEndAsync(patience.Token);

        Assert.Contains("Sealed", screen);
        Assert.DoesNotContain("sec", screen);
        _here.Esp($"{Open} --password-file two").Succeeds();
    }
}
