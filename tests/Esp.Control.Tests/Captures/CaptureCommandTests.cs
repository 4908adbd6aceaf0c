using System.Buffers.Binary;

namespace Esp.Control.Tests;

public sealed class CaptureCommandTests : IDisposable
{
    private const string OtherKey =
        "'encryption': {'algorithm': 'aes-gcm-16', 'key': '000102030405060708090a0b0c0d0e0f10111213'}";
    private static readonly byte[][] Packets =
        [.. Enumerable.Range(0, 100).Select(i => Ipv4(host: i, length: 28 + (14 * i)))];
    private readonly Scratch _scratch = new();

    public CaptureCommandTests() =>
        File.WriteAllBytes(_scratch["clear"], new CaptureFiles().Pcap(LinkLayer.RawIp, nanoseconds: true, Packets));

    public void Dispose() => _scratch.Dispose();

    [Fact]
    public async Task One_outbound_SA_encrypts_everything_and_decrypts_it_again()
    {
        JsonNode keys = new JsonObject().With("sas", AnSa("'id': null, 'connection': null"));
        File.WriteAllText(_scratch["back"], "readable by all");
        await ConvertAsync("encrypt", keys, "clear", "sealed.pcapng");
        await ConvertAsync("decrypt", keys, "sealed.pcapng", "back");

        Assert.Equal(0x0A, File.ReadAllBytes(_scratch["sealed.pcapng"])[0]);
        Assert.All(Frames("sealed.pcapng"), frame => Assert.Equal("32", frame.Hex.Substring(18, 2))); // ESP
        Assert.Equal(Frames("clear"), Frames("back"));
        Assert.Equal(PrivateFile.Mode, File.GetUnixFileMode(_scratch["back"]));
    }

    [Fact]
    public async Task Policies_choose_the_SA_and_SAs_that_share_an_SPI_are_told_apart()
    {
        JsonNode file = new JsonObject()
            .With("sas", AnSa(), AnSa($"'id': 'b', 'connection': 'b', 'destination': '198.18.128.2', {OtherKey}"))
            .With("policies", APolicy("'remote': '198.19.0.0/27'"),
                APolicy("'id': 'b', 'connection': 'b', 'remote': '198.19.0.32/27'"));
        JsonNode summary = Json((await ConvertAsync("encrypt", file, "clear", "sealed")).Output);
        Assert.Equal((100, 64, 36),
            ((int)summary["frames"]!, (int)summary["written"]!, (int)summary["drops"]!["no-policy"]!));
        await ConvertAsync("decrypt", file, "sealed", "back");
        Assert.Equal(Frames("clear").Take(64), Frames("back"));
    }

    [Fact]
    public async Task A_wrong_key_writes_nothing_and_says_why()
    {
        await ConvertAsync("encrypt", new JsonObject().With("sas", AnSa()), "clear", "sealed");
        string keys = _scratch.Write("wrong.json", new JsonObject().With("sas", AnSa(OtherKey)));
        Ending ending = await EspProcess.RunAsync("decrypt", "--config", keys, _scratch["sealed"], _scratch["back"]);
        Assert.Matches(@"wrote 0 packets.*\n +100 +integrity ", ending.Output);
        Assert.Empty(Frames("back"));
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public async Task A_cut_off_file_gives_what_it_has_and_a_warning(bool gzip)
    {
        // Cut in its trailer, a gzip file still holds every frame.
        byte[] whole = File.ReadAllBytes(_scratch["clear"]);
        File.WriteAllBytes(_scratch["cut"], (gzip ? CaptureFiles.Gzip(whole) : whole)[..^4]);
        Ending ending = await ConvertAsync("encrypt", new JsonObject().With("sas", AnSa()), "cut", "sealed");
        Assert.Contains("warning: the capture is cut off", ending.Errors);
        Assert.Equal(gzip ? 100 : 99, Frames("sealed").Count);
    }

    [Theory]
    [InlineData("clear", "link-to-clear", "is one of the input files")]
    [InlineData("clear", "keys.json", "is one of the input files")]
    [InlineData("keys.json", "clear", "neither pcap nor pcapng")]
    [InlineData("absent", "clear", "no such file")]
    [InlineData("clear", "/dev/full", "No space left")]
    public async Task A_failure_is_one_line_and_harms_no_file(string input, string output, string cause)
    {
        File.CreateSymbolicLink(_scratch["link-to-clear"], "clear");
        string keys = _scratch.Write("keys.json", new JsonObject().With("sas", AnSa()));
        Ending ending = await EspProcess.RunAsync("encrypt", "--config", keys, _scratch[input], _scratch[output]);
        Assert.Equal(1, ending.Status);
        Assert.Contains(cause, Assert.Single(ending.Errors.TrimEnd().Split('\n')));
        Assert.Equal(100, Frames("clear").Count);
        Assert.Contains(Key, File.ReadAllText(keys));
    }

    [Fact]
    public void Several_outbound_SAs_need_policies()
    {
        Configuration file = Accepted(new JsonObject().With("sas", AnSa(), AnSa("'id': 'b'")), Purpose.Encrypt);
        Assert.StartsWith("policies:",
            Assert.Throws<FailureException>(() => CaptureEntries.ToEncrypt(file.Entries)).Message);
    }

    private static byte[] Ipv4(int host, int length)
    {
        const byte Experiment = 253;
        byte[] packet = [0x45, 0, 0, 0, 0, 0, 0, 0, 64, Experiment, 0, 0, 198, 18, 0, 2, 198, 19, 0, (byte)host];
        Array.Resize(ref packet, length);
        BinaryPrimitives.WriteUInt16BigEndian(packet.AsSpan(2), (ushort)length);
        int sum = packet.Chunk(2).Sum(pair => (pair[0] << 8) | pair[1]);
        BinaryPrimitives.WriteUInt16BigEndian(packet.AsSpan(10), (ushort)~(sum % 0xFFFF));
        return packet;
    }

    private List<(int Link, long Time, string Hex)> Frames(string name) =>
        CaptureFiles.ReadAll(File.ReadAllBytes(_scratch[name])).Frames;

    private async Task<Ending> ConvertAsync(string command, JsonNode file, string input, string output)
    {
        Ending ending = await EspProcess.RunAsync(
            command, "--json", "--config", _scratch.Write("esp.json", file), _scratch[input], _scratch[output]);
        Assert.True(ending.Status == 0, ending.Output + ending.Errors);
        return ending;
    }
}
