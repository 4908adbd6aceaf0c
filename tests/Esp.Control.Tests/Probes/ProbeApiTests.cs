namespace Esp.Control.Tests;

public sealed class ProbeApiTests(TlsGateway tls) : IClassFixture<TlsGateway>
{
    private const string Question = "explain?source=198.18.0.2&destination=198.19.0.2";

    [Fact]
    public async Task Only_an_administrator_sees_packets_and_that_leaves_a_record()
    {
        using HttpClient tenant = tls.As("a"), monitor = tls.As("noc");
        foreach (string route in new[] { "trace?seconds=1", "capture?seconds=1" })
        {
            Assert.Equal(403, (await tenant.AskAsync("GET", route)).Status);
            Assert.Equal(403, (await monitor.AskAsync("GET", route)).Status);
            Assert.Equal(200, (await tls.Admin.SendAsync("GET", route)).Status);
        }
        Assert.Equal(403, (await tenant.AskAsync("GET", Question)).Status);
        Assert.Equal("no-policy", (string?)(await monitor.AskAsync("GET", Question)).Body["reason"]);
        Assert.Contains(tls.Records(), record => $"{record["event"]} {record["detail"]}" == "capture ?seconds=1");
    }

    [Theory]
    [InlineData("capture?sorce=198.18.0.2", "sorce", "did you mean \"source\"")]
    [InlineData("capture?source=198.18.0.2&source=198.18.0.3", "source", "must be a prefix")]
    [InlineData("capture?source=", "source", "must be a prefix")]
    [InlineData("capture?port=wan&side=clear", "side", "cannot go with a port")]
    [InlineData("trace?port=dmz", "port", "one of lan, wan")]
    [InlineData("trace?count=0", "count", "from 1")]
    [InlineData("trace?dropped=yes", "dropped", "true or false")]
    [InlineData("explain?source=198.18.0.2", "destination", "is required")]
    [InlineData("explain?source=198.18.0.2&destination=2001:db8::2", "destination", "same IP version")]
    [InlineData(Question + "&protocol=gre&sourcePort=1", "protocol", "has no ports")]
    public async Task A_wrong_filter_is_refused_and_not_ignored(string route, string field, string cause)
    {
        Reply reply = await tls.Admin.SendAsync("GET", route);
        Assert.Equal((400, field), (reply.Status, (string?)reply.Body["field"]));
        Assert.Contains(cause, (string?)reply.Body["detail"]);
    }

    [Fact]
    public async Task There_is_one_trace_at_a_time_and_the_next_can_start_when_its_client_has_gone()
    {
        using (var first = new StreamReader(await tls.Admin.Http.GetStreamAsync("trace", Cancel)))
        {
            Assert.Equal(": tracing", await first.ReadLineAsync(Cancel));
            Assert.Equal(409, (await tls.Admin.SendAsync("GET", "trace")).Status);
        }
        await EspProcess.UntilAsync(() => tls.Admin.SendAsync("GET", "trace?seconds=1").Result.Status == 200);
    }

    [Fact]
    public void A_packet_is_told_once_its_steps_from_all_workers_are_in()
    {
        var assembler = new TraceAssembler();
        List<List<TraceStep>> Add(params (Happening Kind, long Time)[] steps) => assembler.Add(
            [.. steps.Select(step => new TraceStep { Packet = 1, Kind = step.Kind, UnixNanoseconds = step.Time })],
            DateTime.UnixEpoch, isLast: false);

        Assert.Empty(Add((Happening.Consumed, 3), (Happening.Received, 1)));
        Assert.Empty(Add((Happening.Sent, 4), (Happening.Policy, 2)));
        TraceView view = TraceView.From(Assert.Single(Add()), Accepted(AGateway()).Settings.Ports);
        Assert.Equal([Happening.Received, Happening.Policy, Happening.Sent], view.Steps.Select(step => step.Step));
        Assert.Equal(Fate.Sent, view.Verdict);
    }
}
