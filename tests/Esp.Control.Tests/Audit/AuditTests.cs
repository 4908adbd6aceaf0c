using System.Net;
using System.Threading.Channels;

namespace Esp.Control.Tests;

public class AuditTests
{
    [Fact]
    public void An_event_has_the_fields_that_RFC_4303_asks_for()
    {
        var record = new EventRecord
        {
            Kind = EventKind.Replay,
            UnixNanoseconds = 1_700_000_000_123_456_789,
            Sa = new Name("in"),
            Spi = 0x2001,
            Sequence = 7,
            Source = Address.From(IPAddress.Parse("2001:db8::2")),
            Destination = Address.From(IPAddress.Parse("2001:db8::1")),
            Suppressed = 3,
        };
        SameJson("""
            {'time': '2023-11-14T22:13:20.123456Z', 'event': 'replay', 'sa': 'in', 'spi': '0x00002001', 'sequence': 7,
             'source': '2001:db8::2', 'destination': '2001:db8::1', 'flowLabel': 0, 'suppressed': 3}
            """, Json(Terminal.Json(AuditEvent.From(record))));
    }

    [Fact]
    public void A_flood_fills_two_files_of_whole_lines_and_no_more()
    {
        using var scratch = new Scratch();
        using (var file = AuditFile.Open(new AuditSettings(true, 1, scratch["log"], 4096), Assert.Fail))
        {
            for (int i = 0; i < 5000; i++)
                file.Append($"{i}");
        }
        Assert.Equal([scratch["log"], scratch["log.1"]], Directory.GetFiles(scratch.Folder).Order());
        Assert.All(Directory.GetFiles(scratch.Folder), path => Assert.InRange(new FileInfo(path).Length, 1, 4096));
        Assert.Equal(PrivateFile.Mode, File.GetUnixFileMode(scratch["log"]));
        string[] lines = [.. File.ReadLines(scratch["log.1"]), .. File.ReadLines(scratch["log"])];
        Assert.Equal(Enumerable.Range(5000 - lines.Length, lines.Length).Select(i => $"{i}"), lines);
    }

    [Fact]
    public void A_full_disk_is_reported_once()
    {
        List<string> warnings = [];
        using var file = AuditFile.Open(new AuditSettings(true, 1, "/dev/full", 4096), warnings.Add);
        file.Append("one");
        file.Append("two");
        Assert.Contains("No space left", Assert.Single(warnings));
    }

    [Fact]
    public async Task A_slow_client_has_its_stream_ended_and_costs_the_others_nothing()
    {
        var subscribers = new EventSubscribers();
        ChannelReader<string> slow = subscribers.Subscribe(), quick = subscribers.Subscribe();
        for (int i = 0; i < EventSubscribers.Backlog + 10; i++)
        {
            subscribers.Publish($"{i}");
            Assert.Equal($"{i}", await quick.ReadAsync(Cancel));
        }
        Assert.Equal(EventSubscribers.Backlog, await slow.ReadAllAsync(Cancel).CountAsync(Cancel));
    }
}
