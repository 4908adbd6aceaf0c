namespace Esp.Core.Tests;

/// <summary>
/// Feeds any steps to a gateway that has every feature in use, and throws unless: no buffer leaks, each frame is
/// accounted for, nothing crosses the boundary against the policies, and good packets pass afterwards.
/// </summary>
internal sealed class FrameTrial : IDisposable
{
    public const int TransportIpv4 = 4, TransportIpv6 = 5;
    public const string TransportHost4 = "198.19.1.2", TransportHost6 = "2001:db8:20::2";
    public const string PacedHost = "198.19.2.2", GroupSource = "198.19.3.2";

    // The last bytes of each secret are set to show where it came from.
    private const byte FromLan = (byte)'!', FromTunnel = (byte)'?', FromWan = (byte)'#';

    private readonly Rig _rig = new(lanMtu: 1280, wanMtu: 1280);
    private readonly TestSa _out = TestSa.Outbound();
    private ulong _sequence;

    public FrameTrial()
    {
        string[] strangers = [Stranger(4), Stranger(6)];
        _rig.Apply([
            .. Sas, _out, new TestPolicy(),
            new TestPolicy("telnet", PolicyAction.Discard, 1) { Protocol = Tcp, RemotePorts = [new(23, 23)] },
            new TestPolicy("dns",
                PolicyAction.Bypass) { Remote = strangers, Protocol = Udp, RemotePorts = [new(53, 53)] },
            new TestPolicy("ping", PolicyAction.Bypass) { Remote = strangers, Protocol = Icmp4 },
            .. Connection("v4", TransportHost4, Transport(TestSa.Outbound(4, 0x1002), Host(4), TransportHost4)),
            .. Connection("v6", TransportHost6, InUdp(Transport(TestSa.Outbound(6, 0x1003), Host(6), TransportHost6))),
            .. Connection("paced", PacedHost,
                TestSa.Outbound(6, 0x1004).With(s => s with { Tfc = new() { PacketsPerSecond = 100, PadTo = 300 } })),
            new TestPolicy("group") { Local = [Group(4)], Remote = [GroupSource] },
        ]);

        static object[] Connection(string name, string remote, TestSa sa) =>
            [sa with { Connection = name }, new TestPolicy(name) { Connection = name, Remote = [remote] }];
    }

    public static TestSa[] Sas { get; } =
    [
        TestSa.Inbound(),
        TestSa.Inbound(6, 0x2002).With(s => s with { Esn = true, ResyncAfterFailures = 1 }),
        InUdp(TestSa.Inbound(4, 0x2003)) with { Keys = TestSa.KeysFor(Cipher.AesCbc, Integrity.HmacSha256) },
        TestSa.Inbound(4, 0x2004).With(s => s with
        {
            Source = AddressOf(GroupSource), Destination = AddressOf(Group(4)), Lookup = SaLookup.SpiDestination,
            PreserveDestination = true,
        }),
        InUdp(Transport(TestSa.Inbound(4, 0x2005), TransportHost4, Host(4))) with { Connection = "v4" },
        Transport(TestSa.Inbound(6, 0x2006), TransportHost6, Host(6)) with { Connection = "v6" },
    ];

    public void Run(Step[] steps)
    {
        ulong before = Outcomes();
        int owed = 0;
        foreach (Step step in steps)
        {
            (int port, byte[][] frames) = FramesOf(step);
            owed += step.Kind != StepKind.Pause && !MayEndUncounted(step) ? 1 : 0;
            Inspect(step.Kind == StepKind.Pause ? _rig.Wait(step.Sa * Second / 8, Second) : _rig.Receive(port, frames));
        }
        for (int i = 0; i < 20 && _rig.Io.InUse > 0; i++)
            Inspect(_rig.Wait(Second, Second));

        Require(_rig.Io.InUse == 0 && _rig.Io.Faults.Count == 0, "a buffer has leaked, or was misused");
        Require(Outcomes() - before >= (ulong)owed, "a frame has vanished uncounted");
        Require(_rig.FromLan(Request()) is [SentFrame esp]
            && _out.Open(esp.Ip).Payload.SequenceEqual(Request().Forwarded()),
            "a good packet no longer leaves");
        Require(_rig.FromWan(Sas[0].Protect(Response(), ++_sequence)) is [SentFrame clear]
            && clear.Ip.SequenceEqual(Response().Forwarded()), "a good packet no longer arrives");
        Inspect(_rig.Wait(3 * Second, 3 * Second));
        _rig.TakeEvents();
    }

    public void Dispose() => _rig.Dispose();

    private static TestSa InUdp(TestSa sa) => sa.With(s => s with { UdpSourcePort = 4500, UdpDestinationPort = 4500 });

    private static TestSa Transport(TestSa sa, string source, string destination) =>
        sa.With(s =>
            s with { Mode = SaMode.Transport, Source = AddressOf(source), Destination = AddressOf(destination) });

    private static void Require(bool holds, string otherwise)
    {
        if (!holds)
            throw new InvalidOperationException(otherwise);
    }

    private static void Inspect(SentFrame[] sent)
    {
        foreach (SentFrame frame in sent.Where(frame => frame.Type != 0x0806))
        {
            byte[] ip = frame.Ip;
            Require(ip.HasValidHeader() && ip.Length <= 1280, "a packet has a wrong header, or exceeds the MTU");
            if (frame.Port != Wan)
            {
                Require(!Holds(ip, FromWan) || ip.Source() == Stranger(ip.Version()), "an unprotected packet got in");
                continue;
            }

            // Transport mode leaves the headers in the clear.
            Require(!Holds(ip, FromTunnel), "decrypted text got out");
            Require(ip.Destination() == Stranger(ip.Version()) || !Holds(ip.Payload(), FromLan), "plain text got out");
        }
    }

    private static bool Holds(byte[] bytes, byte origin) =>
        bytes.AsSpan().IndexOf([.. Secret[..^2], origin, origin]) >= 0;

    /// <summary>ARP, ICMP and IGMP may be consumed without a counter, and so may a fragment.</summary>
    private static bool MayEndUncounted(Step step) => step.Kind switch
    {
        StepKind.LanFrame or StepKind.WanFrame =>
            step.Bytes.Length > 14 && (step.Bytes.U16(12) == 0x0806 || MayEndUncounted(step.Bytes[14..])),
        StepKind.Plaintext when step.Sa % Sas.Length == TransportIpv6 => true,
        _ => MayEndUncounted(step.Bytes),
    };

    private static bool MayEndUncounted(byte[] ip) => ip.Length >= 20
        && (ip.Version() == 4 ? ip[9] is 1 or 2 || (ip.U16(6) & 0x3FFF) != 0 : ip[6] is 0 or 43 or 44 or 58 or 60);

    private static byte[] Mend(byte[] ip)
    {
        int header = ip is [>= 0x45 and <= 0x4F, ..] ? (ip[0] & 0xF) * 4 : ip is [>= 0x60 and <= 0x6F, ..] ? 40 : 0;
        if (header == 0 || ip.Length < header)
            return ip;
        bool isControl = ip[ip.Version() == 6 ? 6 : 9] is Icmp4 or 2 or Icmp6;
        return isControl && ip.Length >= header + 4 ? ip.Mended().Summed() : ip.Mended();
    }

    private ulong Outcomes()
    {
        Counters counters = _rig.Counters;
        ulong total =
            counters.Transmitted - counters.DummiesSent + counters.DummiesReceived + counters.KeepalivesReceived;
        foreach (ulong drops in counters.Drops)
            total += drops;
        return total;
    }

    private (int Port, byte[][] Frames) FramesOf(Step step)
    {
        int port = step.Kind is StepKind.LanFrame or StepKind.LanPacket ? Lan : Wan;
        byte origin = port == Lan ? FromLan : step.Kind < StepKind.Plaintext ? FromWan : FromTunnel;
        byte[] bytes = [.. step.Bytes.Select(b => b is FromLan or FromTunnel or FromWan ? origin : b)];
        TestSa sa = Sas[step.Sa % Sas.Length];
        if (step.Kind is StepKind.LanFrame or StepKind.WanFrame or StepKind.Pause)
            return (port, [bytes]);

        byte[] ip = step.Kind switch
        {
            StepKind.LanPacket or StepKind.WanPacket => Mend(bytes),
            StepKind.Plaintext =>
                sa.Wrap(sa.SealPadded(sa.Keys.Cipher == Cipher.AesCbc ? bytes[(bytes.Length % 16)..] : bytes,
                ++_sequence)),
            _ when sa.Settings.Mode == SaMode.Transport =>
                sa.Wrap(sa.Seal(bytes.Length < 40 ? bytes : bytes[(bytes.Version() == 4 ? 20 : 40)..],
                    bytes.Length < 40 ? Udp : bytes[bytes.Version() == 4 ? 9 : 6], ++_sequence)),
            _ => sa.Wrap(sa.Seal(Mend(bytes), bytes is [>= 0x60, ..] ? 41 : 4, ++_sequence)),
        };
        byte[][] packets = step.Kind == StepKind.ProtectedInFragments ? [ip.Fragment(24, 9999), ip.Fragment(0, 24)]
            : [ip];
        return (port, [.. packets.Select(packet => Packets.Frame(port, packet))]);
    }
}
