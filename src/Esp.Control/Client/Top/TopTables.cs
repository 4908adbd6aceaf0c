namespace Esp.Control;

/// <summary>The tables of <c>esp top</c>, for both the live view and the printed report.</summary>
internal static class TopTables
{
    public static string Report(Rates rates)
    {
        PacketRates all = rates.PacketsPerSecond;
        var totals = new TextTable("PACKETS", Number("PPS"));
        totals.Add("encrypted", Scaled(all.Encrypted));
        totals.Add("decrypted", Scaled(all.Decrypted));
        totals.Add("bypassed", Scaled(all.Bypassed));
        totals.Add("dropped", Scaled(all.Dropped));
        var cores = new TextTable("CORE", Number("LOAD"), Number("PPS"));
        foreach (CoreRates core in rates.Cores)
            cores.Add(core.Core, Percent(core.Load), Scaled(core.PacketsPerSecond));

        using var text = new StringWriter();
        text.WriteLine($"{rates.Time:yyyy-MM-ddTHH:mm:ssZ}, over {rates.Seconds:0.0} s; "
            + Terminal.Counted(rates.Sas, "SA"));
        foreach (TextTable table in (TextTable[])[totals, Ports(rates), cores, Sas(rates), Drops(rates)])
        {
            text.WriteLine();
            table.Write(text, TextTable.TerminalWidth);
        }
        return text.ToString();
    }

    public static TextTable Ports(Rates rates)
    {
        var table = new TextTable("PORT", "LINK", Number("RX-PPS"), Number("RX-BIT/S"), Number("TX-PPS"),
            Number("TX-BIT/S"), Number("MISSED/S"));
        foreach (PortRates port in rates.Ports)
        {
            table.Add(port.Name, port.LinkUp ? "up" : "DOWN", Scaled(port.Received.PacketsPerSecond),
                Scaled(port.Received.BitsPerSecond), Scaled(port.Transmitted.PacketsPerSecond),
                Scaled(port.Transmitted.BitsPerSecond), Scaled(port.MissedPerSecond));
        }
        return table;
    }

    public static TextTable Sas(Rates rates)
    {
        var table = new TextTable("BUSIEST-SA", new("CONNECTION") { Spare = 1 }, "DIR", new("SPI") { Spare = 2 },
            Number("PPS"), Number("BIT/S"));
        foreach (SaRateView sa in rates.BusiestSas)
        {
            table.Add(sa.Id, sa.Connection, Words.Directions[sa.Direction], sa.Spi, Scaled(sa.PacketsPerSecond),
                Scaled(sa.BitsPerSecond));
        }
        return table;
    }

    public static TextTable Drops(Rates rates)
    {
        var table = new TextTable("DROP-REASON", Number("PPS"), Number("TOTAL"), "MEANING");
        foreach (DropRate drop in rates.Drops)
        {
            table.Add(drop.Reason, Scaled(drop.PacketsPerSecond), Scaled(drop.Total),
                DropInfo.All.Where(info => info.Name == drop.Reason).Select(info => info.Description).FirstOrDefault());
        }
        return table;
    }

    /// <summary>Three digits, and k, M, G or T.</summary>
    public static string Scaled(double value)
    {
        int power = 0;
        for (; value >= 999.5 && power < 4; power++)
            value /= 1000;
        string digits = value >= 99.95 ? $"{value:0}"
            : power == 0 ? $"{value:0.#}"
            : value >= 9.995 ? $"{value:0.0}"
            : $"{value:0.00}";
        return power == 0 ? digits : digits + "kMGT"[power - 1];
    }

    public static string Percent(double share) => $"{100 * share:0}%";

    // As wide as any value, so that columns stand still.
    private static Column Number(string heading) => new(heading.PadLeft("99.9k".Length)) { IsNumber = true };
}
