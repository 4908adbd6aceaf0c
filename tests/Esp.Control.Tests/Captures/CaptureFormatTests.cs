using CsCheck;

namespace Esp.Control.Tests;

public class CaptureFormatTests
{
    private const string Macs = "020000000001020000000002";
    private static readonly CaptureFiles Little = new(), Big = new(bigEndian: true);

    private static readonly byte[] TwoSections =
    [
        .. Little.Section(), .. Little.Interface(1), .. Little.Block(4, [0, 0, 0, 0]), .. Little.Interface(101, 9),
        .. Little.Packet(1, 5_000_000_007, [0x45]), .. Little.Packet(0, 7, [1, 2]),
        .. Big.Section(), .. Big.Interface(113, 0x80 | 10), .. Big.Packet(0, 1536, [3]), .. Big.SimplePacket([4, 5, 6]),
    ];

    private static readonly byte[][] Files =
        [TwoSections, Big.Pcap(1, false, [1, 2, 3], [4], [5, 6]), CaptureFiles.Gzip(TwoSections)];

    [Theory]
    [InlineData(false, false, 100_000_005_000)]
    [InlineData(true, false, 100_000_005_000)]
    [InlineData(false, true, 100_000_000_005)]
    [InlineData(true, true, 100_000_000_005)]
    public void Pcap_is_read_in_either_byte_order_and_resolution(bool bigEndian, bool nanoseconds, long time)
    {
        var (frames, damage) = CaptureFiles.ReadAll(new CaptureFiles(bigEndian).Pcap(1, nanoseconds, [1, 2], []));
        Assert.Equal([(1, time, "0102"), (1, time, "")], frames);
        Assert.Null(damage);
    }

    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Each_section_of_pcapng_has_its_own_byte_order_and_interfaces(bool gzip)
    {
        var (frames, damage) = CaptureFiles.ReadAll(gzip ? CaptureFiles.Gzip(TwoSections) : TwoSections);
        Assert.Equal([(101, 5_000_000_007, "45"), (1, 7000, "0102"), (113, 1_500_000_000, "03"), (113, 0, "040506")],
            frames);
        Assert.Null(damage);
    }

    [Theory]
    [InlineData(0)]
    [InlineData(1)]
    public void A_file_cut_anywhere_gives_its_whole_frames(int file)
    {
        var all = CaptureFiles.ReadAll(Files[file]).Frames;
        int silent = 0;
        for (int length = 4; length < Files[file].Length; length++)
        {
            var (frames, damage) = CaptureFiles.ReadAll(Files[file][..length]);
            Assert.Equal(all.Take(frames.Count), frames);
            silent += damage is null ? 1 : 0;
        }

        // Only a cut between two records cannot be seen.
        Assert.Equal(file == 0 ? 9 : 3, silent);
        Assert.Equal(all.Count - 1, CaptureFiles.ReadAll(Files[file][..^1]).Frames.Count);
    }

    [Fact]
    public void Any_damage_ends_the_frames_or_is_refused_at_the_start()
    {
        Gen<byte> bytes = Gen.OneOf(Gen.Byte, Seeded.OneOf<byte>(0, 1, 0x7F, 0x80, 0xFF));
        Seeded.Sample(Gen.Select(Seeded.OneOf(Files), Gen.Select(Gen.Int[0, 999], bytes).Array[1, 5]), sample =>
        {
            byte[] file = [.. sample.Item1];
            foreach ((int at, byte value) in sample.Item2)
                file[at % file.Length] = value;
            CaptureReader? reader = null;
            Exception? refusal = Record.Exception(() => reader = CaptureReader.Open(new MemoryStream(file)));
            Assert.True(refusal is null or InvalidDataException);
            while (reader?.Next() is { } frame)
            {
                Assert.InRange(LinkLayer.IpPacket(frame.LinkType, frame.Bytes.Span).Length, 0, TwoSections.Length);
                Assert.True(frame.UnixNanoseconds >= 0);
            }
        }, count: 20_000);
    }

    [Theory]
    [InlineData(LinkLayer.Ethernet, $"{Macs}080045", "45")]
    [InlineData(LinkLayer.Ethernet, $"{Macs}8100000a86dd60", "60")]
    [InlineData(LinkLayer.Ethernet, $"{Macs}88a8000a8100000b080045", "45")]
    [InlineData(LinkLayer.Ethernet, $"{Macs}080645", "")]
    [InlineData(LinkLayer.Ethernet, $"{Macs}8100000a08", "")]
    [InlineData(LinkLayer.Cooked, "0000000100060200000000010000080045", "45")]
    [InlineData(LinkLayer.Cooked2, "86dd00000000000200010006020000000001000060", "60")]
    [InlineData(LinkLayer.Null, "1e00000060", "60")]
    [InlineData(LinkLayer.RawIp, "45", "45")]
    [InlineData(105, "45", "")]
    public void The_IP_packet_is_found_behind_each_link_layer(int link, string frame, string packet) =>
        Assert.Equal(packet, Convert.ToHexStringLower(LinkLayer.IpPacket(link, Convert.FromHexString(frame))));

    [Theory]
    [InlineData(false, false, 1_700_000_000_123_456_000)]
    [InlineData(false, true, 1_700_000_000_123_456_789)]
    [InlineData(true, false, 1_700_000_000_123_456_789)]
    public void What_is_written_reads_back(bool pcapng, bool nanoseconds, long time)
    {
        using var file = new MemoryStream();
        var writer = new CaptureWriter(file, pcapng, nanoseconds);
        writer.Write([0x45], 1_700_000_000_123_456_789);
        writer.Write([0x60, 0, 0, 0], 0);
        var (frames, damage) = CaptureFiles.ReadAll(file.ToArray());
        Assert.Equal([(LinkLayer.RawIp, time, "45"), (LinkLayer.RawIp, 0, "60000000")], frames);
        Assert.Null(damage);
    }
}
