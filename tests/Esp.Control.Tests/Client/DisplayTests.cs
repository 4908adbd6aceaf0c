namespace Esp.Control.Tests;

public class DisplayTests
{
    [Theory]
    [InlineData(null, "ID        N  LONG        X  RARE\na\\u001b  12  0123456789  x  -\n")]
    [InlineData(26, "ID        N  LONG        X\na\\u001b  12  0123456789  x\n")]
    [InlineData(25, "ID        N  LONG\na\\u001b  12  0123456789\n")]
    [InlineData(22, "ID        N  X\na\\u001b  12  x\n")]
    [InlineData(5, "ID        N\na\\u001b  12\n")]
    public void A_table_loses_spare_columns_and_cuts_no_cell(int? width, string expected)
    {
        var table = new TextTable("ID", new("N") { IsNumber = true }, new("LONG") { Spare = 1 },
            new("X") { Spare = 2 }, new("RARE") { IsRare = true });
        table.Add("a\e", 12, "0123456789", "x", null);
        using var text = new StringWriter();
        table.Write(text, width);
        Assert.Equal(expected, text.ToString());
    }

    [Theory]
    [InlineData(0, "0")]
    [InlineData(0.5, "0.5")]
    [InlineData(999.4, "999")]
    [InlineData(999.6, "1.00k")]
    [InlineData(9_996_000, "10.0M")]
    [InlineData(123_400_000_000, "123G")]
    public void A_rate_has_three_digits(double rate, string expected) => Assert.Equal(expected, TopTables.Scaled(rate));

    [Fact]
    public void Rates_are_growth_over_time()
    {
        Rates rates = Rates.Between(SampleAt(10, 1), SampleAt(12, 3));
        Assert.Equal(new PacketRates(100, 90, 50, 40, 0, 10), rates.PacketsPerSecond);
        Assert.Equal(new PortRates("wan", false, new(100, 80_000), new(90, 8000), 5), rates.Ports[0]);
        Assert.Equal(new CoreRates(0, 0.25, 100), rates.Cores[0]);
        Assert.Equal([new("replay", 10, 30), new DropRate("ttl", 0, 99)], rates.Drops);
        Assert.False(SampleAt(12, 1).Follows(SampleAt(10, 3)));
    }

    [Theory]
    [InlineData(80, 24)]
    [InlineData(200, 60)]
    [InlineData(48, 24)]
    public void Every_part_of_the_live_view_fits_with_many_cores_and_SAs(int width, int height)
    {
        var picture = new TopPicture("unix:api.sock");
        picture.Add(Rates.Between(SampleAt(10, 1), SampleAt(12, 3)) with
        {
            Cores = [.. Enumerable.Range(0, 64).Select(core => new CoreRates(core, core / 63.0, 1e7))],
            BusiestSas = [.. Enumerable.Repeat(new SaRateView("[sa]", new('c', 128), Direction.In, "0x100", 1, 1), 99)],
        }, null);
        string[] lines = TopScreen.Render(picture, width, height, unicode: true, colors: false);
        Assert.All(lines, line => Assert.InRange(line.Length, 0, width));
        Assert.All(["wan ", " 100% ", "[sa] ", "replay "],
            (string part) => Assert.Contains(part, string.Concat(lines)));
    }

    private static Sample SampleAt(double seconds, int n)
    {
        string totals = $"'polls': {400 * n}, 'busyPolls': {100 * n}, 'received': {100 * n}";
        return new Sample(seconds, Json($$"""
            { {{totals}}, 'transmitted': {{90 * n}}, 'encrypted': {{50 * n}}, 'decrypted': {{40 * n}}, 'bypassed': 7,
              'drops': {'no-sa': 0, 'ttl': 99, 'replay': {{10 * n}} }, 'workers': [{'core': 0, {{totals}} }],
              'dataplane': {'processId': 1} }
            """), Json($$"""
            {'items': [{'name': 'wan', 'linkUp': false, 'counters': {'receivedPackets': {{100 * n}},
              'receivedBytes': {{10_000 * n}}, 'transmittedPackets': {{90 * n}}, 'transmittedBytes': {{1000 * n}},
              'missed': {{5 * n}} } }]}
            """), Json("{'sas': 0, 'items': []}"));
    }
}
