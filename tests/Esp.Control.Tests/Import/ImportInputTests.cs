using System.Text;
using static Esp.Control.Tests.Imports;

namespace Esp.Control.Tests;

public class ImportInputTests
{
    [Fact]
    public void A_script_may_have_variables_abbreviations_and_other_commands()
    {
        XfrmImport import = Import($$"""
            #!/bin/sh
            set -e; export KEY=0x{{Key}} IP=/sbin/ip
            OUT="{{Outward}}"  # it's split where it is used
            {{Script().TrimEnd()}}
            $IP x s f && ip xfrm policy flush 2>/dev/null || exit 1
            sudo ip -4 x s a $OUT spi 4097 mode tun \
                aead rfc4106\(gcm\(aes\)\) "${KEY}" 128
            xfrm policy add {{Sent}} dir out tmpl $OUT mode tunnel
            ip route add default via $(cat router)
            exit
            ip xfrm state flush
            """.ReplaceLineEndings("\r\n"));
        Assert.Equal(Import(Script()).Sas[0].ToJsonString(), Assert.Single(import.Sas).ToJsonString());
        import.Says("in:12: note", "other than ip xfrm");
    }

    [Fact]
    public void A_listing_may_be_pasted_from_a_terminal()
    {
        XfrmImport import = Import($"""
            root@far:~# ip xfrm policy
            src {"\e[35m"}198.18.0.0/24{"\e[0m"} dst 198.19.0.0/24
            dir out action block priority 0 ptype main
            root@far:~#
            """);
        Assert.Equal(("discard", "198.18.0.0/24"), (import.Actions(), (string?)import.Policies[0]["local"]![0]));
        Assert.DoesNotContain(import.Notes, note => note.LeftOut);
    }

    [Theory]
    [InlineData("for n in 1 2; do ip xfrm state flush; done", "loops")]
    [InlineData("flush() { ip xfrm state flush; }", "functions")]
    [InlineData("echo xfrm policy flush | ip -batch -", "the batch itself")]
    [InlineData("ssh far <<END", "here-document")]
    [InlineData("ssh far ip xfrm state flush", "another machine")]
    [InlineData("ssh far 'ip xfrm state flush'", "another machine")]
    [InlineData("ip -n far xfrm state flush", "namespace")]
    [InlineData("ip xfrm policy add src $1 dir out", "not set")]
    [InlineData("K=$(openssl rand -hex 20); ip xfrm state add enc aes 0x$K", "comes from a command")]
    [InlineData("ip xfrm policy delete index 5 dir out", "only add")]
    [InlineData("ip xfrm policy add src 198.18/16 dir out", "written in full")]
    [InlineData("ip xfrm policy add src 198.18.0.0/16 dst 2001:db8::/32 dir out", "one IP version")]
    [InlineData("ip xfrm policy add src 198.18.0.0/16", "needs \"dir\"")]
    [InlineData($"ip xfrm state add spi 0x{Key}", "a number")]
    [InlineData($"ip xfrm state add enc aes 0x{Key}g", "hexadecimal")]
    [InlineData($"ip xfrm state add enc aes '0x{Key}", "not closed")]
    [InlineData(Sent, "separate files")]
    public void What_cannot_be_followed_stops_the_import_at_its_line(string line, string cause)
    {
        string message = Assert.Throws<FailureException>(() => Import(Script(more: line))).Message;
        Assert.StartsWith("in:5: ", message);
        Assert.Contains(cause, message);
        HoldsNoKey(message);
    }

    [Fact]
    public void No_cut_of_a_script_is_a_crash_or_shows_a_key()
    {
        string script = Script($"{Gcm} encap espinudp 1 2 0.0.0.0 sel src 0.0.0.0/0", more: "A=\"${B}\\\"\" `x` \\");
        for (int length = 0; length <= script.Length; length++)
        {
            if (Record.Exception(() => Import(script[..length])) is { } error)
                HoldsNoKey(Assert.IsType<FailureException>(error).Message);
        }
    }

    [Fact]
    public async Task The_file_is_private_keeps_its_comments_and_replaces_nothing_unasked()
    {
        using var scratch = new Scratch();
        (string input, string ports, string output) = (scratch["in"], scratch["ports.json"], scratch["out.json"]);
        File.WriteAllText(input, Script(), Encoding.Unicode);
        File.WriteAllText(ports, $"// ours\n{AGateway("'Policies': []").ToJsonString()}", Encoding.UTF8);
        string[] call = ["import", "xfrm", input, "--config", ports, "--output", output];

        Assert.Equal(0, (await EspProcess.RunAsync(call)).Status);
        Assert.Equal((PrivateFile.Mode, 3), (File.GetUnixFileMode(output), Configuration.Load(output).Entries.Count));
        Assert.Contains("// ours", File.ReadAllText(output));
        Assert.Contains("exists already", (await EspProcess.RunAsync(call)).Errors);

        File.WriteAllText(input, Script($"{Gcm} mark 1"));
        Ending partial = await EspProcess.RunAsync([.. call, "--force"]);
        Assert.Equal((1, 2), (partial.Status, Configuration.Load(output).Entries.Count));
        Assert.Contains("in:1: left out", partial.Errors);
    }
}
