using System.Runtime.InteropServices;
using static Esp.Model.Happening;

namespace Esp.Core.Tests;

public sealed unsafe class ProbeTests : GatewayTest
{
    [Theory, MemberData(nameof(Families))]
    public void A_trace_shows_each_step_in_both_directions(int v)
    {
        Connect(v);
        Start(new());
        AssertProtected(Request(v), Rig.FromLan(Request(v)));
        AssertDelivered(Response(v), Rig.FromWan(In.Protect(Response(v), 7)));

        TraceStep[][] ways = Ways();
        Assert.Equal([Received, Happening.Policy, Happening.Sa, Happening.Route, Sent],
            ways[0].Select(step => step.Kind));
        Assert.Equal(("branch", Out.Id, Router(v)), ($"{ways[0][1].Id}", $"{ways[0][2].Id}", $"{ways[0][3].Via}"));
        Assert.Equal((Wan, 0x1001u, 1u, MacOf(RouterMac)),
            (ways[0][4].Port, ways[0][4].Flow.Spi, ways[0][4].Flow.Sequence, ways[0][4].Mac));
        Assert.Equal([Received, Happening.Sa, Decrypted, Happening.Policy, Happening.Route, Sent],
            ways[1].Select(step => step.Kind));
        Assert.Equal((7u, In.Id, Remote(v), Lan),
            (ways[1][0].Flow.Sequence, $"{ways[1][1].Id}", $"{ways[1][2].Flow.Source}", ways[1][5].Port));
    }

    [Fact]
    public void A_filter_on_inner_addresses_finds_what_arrives_encrypted()
    {
        Connect();
        Start(new() { Source = PrefixOf(Remote()), DestinationPort = 53 });
        Rig.FromWan(In.Protect(Response(), 1), In.Protect(Response(), 2).Flipped(^1),
            In.Protect(Packets.Datagram(Remote(), Host(), to: 53), 3));
        AssertDrops((DropReason.Integrity, 1));
        TraceStep[] way = Assert.Single(Ways());
        Assert.Equal((Peer(), 3u, In.Id, Sent),
            ($"{way[0].Flow.Source}", way[0].Flow.Sequence, $"{way[1].Id}", way[^1].Kind));
    }

    [Fact]
    public void A_connection_names_its_clear_and_its_ESP_packets_up_to_the_count()
    {
        Connect();
        Start(new() { Connection = new("branch"), Count = 3 });
        Rig.FromLan(Packets.Datagram(Host(), Stranger()), Request());
        Rig.FromWan(In.Protect(Response(), 1), In.Protect(Response(), 1), In.Protect(Response(), 2));
        AssertDrops((DropReason.Replay, 1), (DropReason.NoPolicy, 1));
        TraceStep[][] ways = Ways();
        Assert.Equal([Sent, Sent, Dropped], ways.Select(way => way[^1].Kind));
        Assert.Equal(DropReason.Replay, ways[2][^1].Reason);
    }

    [Fact]
    public void A_packet_is_followed_while_it_waits_and_when_the_port_refuses_it()
    {
        Connect();
        Start(new() { Protocol = Udp });
        Rig.FromWan(In.Protect(Packets.Datagram(Remote(), "198.18.0.77"), 1));
        Rig.Wait(5 * Second);
        Rig.Io.FramesLeft = 0;
        Rig.FromLan(Request());
        AssertDrops((DropReason.NoNeighbor, 1), (DropReason.QueueFull, 1));
        TraceStep[][] ways = Ways();
        Assert.Equal((WaitsForNeighbor, "198.18.0.77"), (ways[0][^2].Kind, $"{ways[0][^2].Via}"));
        Assert.Equal([DropReason.NoNeighbor, DropReason.QueueFull], ways.Select(way => way[^1].Reason));
    }

    [Theory]
    [InlineData("protected", Sent, default(DropReason))]
    [InlineData("bypass", Sent, default(DropReason))]
    [InlineData("discard", Dropped, DropReason.Discard)]
    [InlineData("other port", Dropped, DropReason.NoPolicy)]
    [InlineData("no SA", Dropped, DropReason.NoSa)]
    [InlineData("expired", Dropped, DropReason.Expired)]
    [InlineData("exhausted", Dropped, DropReason.SequenceOverflow)]
    [InlineData("no route", Dropped, DropReason.NoRoute)]
    [InlineData("no neighbor", WaitsForNeighbor, default(DropReason))]
    internal void An_explanation_is_the_trace_of_a_real_packet(string state, Happening end, DropReason reason)
    {
        Connect(change: s => s with { Hard = new(state == "expired" ? 1u : 0, 0, 0) },
            sequence: state == "exhausted" ? uint.MaxValue : 0);
        Rig.Wait(2 * Second);
        Rig.Apply(state switch
        {
            "bypass" => new TestPolicy(Action: PolicyAction.Bypass),
            "discard" => new TestPolicy("first", PolicyAction.Discard, 1) { Protocol = Udp },
            "other port" => new TestPolicy { Protocol = Udp, RemotePorts = [new(1, 1999)] },
            "no SA" => new Deletion(Out),
            "no route" => new Deletion(Changes.Route("0.0.0.0/0", Wan, Router())),
            "no neighbor" => new Deletion(Changes.Neighbor(Router(), Wan, RouterMac)),
            _ => (object)new TestPolicy(),
        });
        TraceStep[] explained = Explain(Host(), Remote());
        Start(new());
        Rig.FromLan(Packets.Datagram(Host(), Remote()));

        Assert.Equal((end, reason), (explained[^1].Kind, explained[^1].Reason));
        Assert.Equal(Gist(Assert.Single(Ways())), Gist(explained));
        Rig.Wait(5 * Second);
        Rig.TakeDrops();
    }

    [Theory, MemberData(nameof(Families))]
    public void An_explanation_tells_the_direction_and_needs_an_inbound_SA(int v)
    {
        Connect();
        Start(new());
        Rig.FromWan(In.Protect(Packets.Datagram(Remote(v), Host(v)), 1));
        Assert.Equal(Gist(Assert.Single(Ways())).Order(), Gist(Explain(Remote(v), Host(v))).Order());

        Rig.Apply(new Deletion(In));
        Assert.Equal((Dropped, DropReason.NoSa), Explain(Remote(v), Host(v)).Select(s => (s.Kind, s.Reason)).Last());
        Assert.Equal([Local, Consumed], Explain(Peer(v), WanAddress(v)).Select(step => step.Kind));
    }

    [Fact]
    public void A_capture_has_both_sides_of_the_cipher_byte_for_byte()
    {
        Connect();
        Start(new() { Kind = ProbeKind.Capture, SnapLength = 2000 });
        byte[] sent = Assert.Single(Rig.FromLan(Request())).Bytes, arriving = In.Protect(Response(), 1);
        Rig.FromWan(arriving);
        Assert.Equal([Text(-1, Direction.Out, Out.Id, Request()), Text(Wan, Direction.Out, "", sent),
            Text(Wan, Direction.In, "", Packets.Frame(Wan, arriving)), Text(-1, Direction.In, In.Id, Response())],
            Captured());

        Start(new() { Kind = ProbeKind.Capture, SnapLength = 20, Side = CaptureSide.Wire, Spi = 0x2001 });
        Rig.FromLan(Request());
        Rig.FromWan(arriving);
        AssertDrops((DropReason.Replay, 1));
        Assert.Equal([Text(Wan, Direction.In, "", Packets.Frame(Wan, arriving).AsSpan(0, 20))], Captured());
    }

    [Fact]
    public void A_capture_that_is_not_read_counts_what_it_misses_loses_no_traffic_and_lapses()
    {
        Connect();
        long tables = Rig.Gateway.Heap.BytesInUse;
        Start(new() { Kind = ProbeKind.Capture, SnapLength = 2000, Side = CaptureSide.Clear });
        Assert.Equal(2000, Rig.FromLan([.. Enumerable.Repeat(Request(4, 1400), 2000)]).Length);
        int kept = Captured().Count;
        Assert.InRange(kept, 1000, 1999);
        Assert.Equal(2000 - kept, BitConverter.ToInt64(Read(ProbeKind.Capture)));

        Rig.Wait(ProbeRun.Patience + Second);
        Assert.Equal((false, tables), (Rig.Gateway.Probes.IsOn, Rig.Gateway.Heap.BytesInUse));
    }

    /// <summary>What an explanation and a trace both know. A trace cannot show a route that is not there.</summary>
    private static string[] Gist(TraceStep[] way) => [.. way
        .Where(step => step is not ({ Kind: Received or Decrypted } or { Kind: Happening.Route, IsFound: false }))
        .Select(step => $"{step.Kind} {step.Id} {step.Condition} {step.To} {step.Via} {step.Mac} {step.Reason}")];

    private static string Text(int port, Direction direction, string sa, ReadOnlySpan<byte> bytes) =>
        $"{port} {direction} {sa} {Convert.ToHexString(bytes)}";

    private void Start(ProbeSpec spec) => Rig.Gateway.Probes.Start(spec, Rig.Now);

    private byte[] Read(ProbeKind kind)
    {
        using NativeList<byte> reply = new();
        Assert.True(Rig.Gateway.Probes.TryRead(kind, reply, Rig.Now));
        return reply.Bytes.ToArray();
    }

    private TraceStep[][] Ways() => [.. MemoryMarshal.Cast<byte, TraceStep>(Read(ProbeKind.Trace).AsSpan(8)).ToArray()
        .GroupBy(step => step.Packet).Select(way => way.ToArray())];

    private List<string> Captured()
    {
        List<string> packets = [];
        for (Span<byte> rest = Read(ProbeKind.Capture).AsSpan(8); !rest.IsEmpty;)
        {
            CapturedPacket packet = MemoryMarshal.Read<CapturedPacket>(rest);
            rest = rest[sizeof(CapturedPacket)..];
            packets.Add(Text(packet.Port, packet.Direction, $"{packet.Sa}", rest[..packet.Kept]));
            rest = rest[packet.Kept..];
        }
        return packets;
    }

    private TraceStep[] Explain(string source, string destination)
    {
        using NativeList<TraceStep> steps = new();
        Flow flow = new() { Source = AddressOf(source), Destination = AddressOf(destination), Protocol = Udp };
        new Explainer(Rig.Gateway, steps)
            .Explain(new(flow with { SourcePort = 1000, DestinationPort = 2000 }, null), Rig.Now);
        return new Span<TraceStep>(steps.Items, steps.Count).ToArray();
    }
}
