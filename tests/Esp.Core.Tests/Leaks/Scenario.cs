namespace Esp.Core.Tests;

/// <summary>A configuration, and the bursts that are sent through it one after another.</summary>
internal sealed record Scenario(
    Site Site, TestPolicy[] Policies, TestConnection[] Connections, bool UsesDevice, Stimulus[][] Bursts);

/// <summary>An SA with a hard lifetime has expired before the first packet.</summary>
internal sealed record TestConnection(string Name, TestSa? Inbound, TestSa[] Outbound)
{
    public static bool IsAlive(TestSa sa) => sa.Settings.Hard.Seconds == 0;

    public IEnumerable<TestSa> Sas => Inbound is null ? Outbound : [Inbound, .. Outbound];

    public override string ToString() => Name;
}

/// <summary>A datagram that arrives on a port, in the clear or under an SA that the gateway may not have.</summary>
internal sealed record Stimulus(int Port, MarkedDatagram Datagram)
{
    public TestSa? Sa { get; init; }

    public bool IsForged { get; init; }

    /// <summary>Its ESP packets arrive in fragments.</summary>
    public bool IsSplitOutside { get; init; }

    public override string ToString() =>
        $"port {Port}, {Sa?.Id ?? "clear"}, forged {IsForged}, split {IsSplitOutside}: {Datagram}";
}

/// <summary>
/// An IP datagram whose data repeats a mark that no other has. For ICMP, both ports are type and code.
/// </summary>
internal sealed record MarkedDatagram(string Source, string Destination, int Protocol, int From, int To)
{
    public const string MarkPrefix = "MARK";

    public int Number { get; init; }

    public int Size { get; init; }

    public int Ttl { get; init; } = 64;

    public int TrafficClass { get; init; }

    public bool HasDf { get; init; }

    public bool IsSyn { get; init; }

    /// <summary>Of an ICMP error: what it quotes, and so its data.</summary>
    public MarkedDatagram? Quote { get; init; }

    public bool QuotesLaterFragment { get; init; }

    /// <summary>The data in each of its fragments; 0 if it travels whole.</summary>
    public int FragmentBytes { get; init; }

    public bool LosesFragment { get; init; }

    public int Version => Site.VersionOf(Source);

    public bool IsPing => Protocol == IcmpOf(Version) && From >> 8 == (Version == 4 ? 8 : 128);

    public byte[] Whole()
    {
        byte[] ip = Packets.Ip(Source, Destination, Protocol, Payload()).Summed().WithTtl(Ttl)
            .WithTrafficClass(TrafficClass);
        ip = Version == 4 ? ip.With(4, Be16(Number)).Mended() : ip;
        return HasDf ? ip.WithDf() : ip;
    }

    /// <summary>As it travels. Every other datagram's fragments come last one first.</summary>
    public byte[][] Pieces()
    {
        if (FragmentBytes == 0)
            return [Whole()];
        List<byte[]> fragments = [.. Whole().Fragments(FragmentBytes, Number)];
        if (LosesFragment)
            fragments.RemoveAt(Number / 2 % fragments.Count);
        if (Number % 2 == 1)
            fragments.Reverse();
        return [.. fragments];
    }

    private byte[] Payload()
    {
        int length = Size - (Version == 4 ? 20 : 40);
        byte[] header = Protocol switch
        {
            Udp => [.. Be16(From), .. Be16(To), .. Be16(length), 0, 0],
            Tcp => [.. Be16(From), .. Be16(To), .. new byte[8], 0x50, (byte)(IsSyn ? 2 : 16), 255, 255, 0, 0, 0, 0],
            _ => [.. Be16(From), 0, 0, 0, 0, 5, 0],
        };
        if (Quote is not null)
        {
            byte[] quoted = QuotesLaterFragment ? Quote.Whole().Fragment(32, Quote.Size) : Quote.Whole();
            return [.. header, .. quoted[..Math.Min(quoted.Length, length - header.Length)]];
        }
        byte[] mark = System.Text.Encoding.ASCII.GetBytes($"{MarkPrefix}{Number:x4}");
        return [.. header, .. Enumerable.Range(0, length - header.Length).Select(i => mark[i % mark.Length])];
    }
}
