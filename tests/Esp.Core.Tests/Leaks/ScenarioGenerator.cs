using System.Net;

namespace Esp.Core.Tests;

/// <summary>Draws an untidy <see cref="Scenario"/> from a seed. Its pools are small, so that much overlaps.</summary>
internal sealed class ScenarioGenerator(int seed)
{
    private readonly Random _random = new(seed);
    private TestPolicy[] _policies = [];
    private (TestConnection Connection, TestSa Peers)[] _connections = [];
    private int _marks;

    public Scenario Draw()
    {
        // The test device knows only AES-GCM.
        bool usesDevice = Chance(15);
        Site site = new([.. Enumerable.Range(0, Site.PortCount).Select(_ => OneOf(1500, 1500, 1400, 1280, 576))]);
        _connections = [.. Enumerable.Range(0, OneOf(1, 2, 3, 4, 8)).Select(i => DrawConnection(i, usesDevice))];
        _policies =
        [
            .. _connections.Select(each => DrawPolicy(PolicyAction.Protect, each.Connection.Name)),
            .. Enumerable.Range(0, OneOf(0, 1, 2, 4, 8, 60)).Select(_ => DrawPolicy(
                OneOf(PolicyAction.Protect, PolicyAction.Bypass, PolicyAction.Discard),
                OneOf(_connections).Connection.Name)),
            .. Chance(75) ? [DrawCatchAll()] : (TestPolicy[])[],
        ];
        return new(site, _policies, [.. _connections.Select(each => each.Connection)], usesDevice,
            [.. Enumerable.Range(0, 8).Select(_ => DrawBurst())]);
    }

    private static bool Covers(string[] prefixes, string address) =>
        prefixes.Any(prefix => IPNetwork.Parse(prefix).Contains(IPAddress.Parse(address)));

    private bool Chance(int percent) => _random.Next(100) < percent;

    private T OneOf<T>(params T[] values) => values[_random.Next(values.Length)];

    /// <summary>Also returns the peer's outbound SA, which the gateway may lack.</summary>
    private (TestConnection, TestSa) DrawConnection(int index, bool isGcmOnly)
    {
        int version = OneOf(4, 6);
        bool isTransport = Chance(20);
        string near = isTransport ? Site.AddressIn(version, OneOf(0, 2, 8), 2) : WanAddress(version);
        string far = Site.AddressIn(version, isTransport ? OneOf(Site.OutsideNetworks) : OneOf(128, 129, 130), 2);
        ushort udpPort = (ushort)(Chance(25) ? 4500 : 0);
        Cipher cipher = isGcmOnly || Chance(75) ? Cipher.AesGcm16 : Cipher.AesCbc;
        TfcSettings tfc = _random.Next(10) switch
        {
            0 => new() { PadTo = isTransport ? 0 : 700 },
            1 => new() { DummiesPerSecond = 2, DummyMinBytes = 90, DummyMaxBytes = 90 },
            2 => new() { PacketsPerSecond = 20, PadTo = isTransport ? 0 : TfcSettings.PadToMtu },
            _ => default,
        };
        TestSa Make(TestSa sa, bool isExpired) => sa with
        {
            Connection = $"c{index}",
            Keys = TestSa.KeysFor(cipher, cipher == Cipher.AesCbc ? Integrity.HmacSha256 : Integrity.Null,
                (int)sa.Settings.Spi),
            Settings = sa.Settings with
            {
                Mode = isTransport ? SaMode.Transport : SaMode.Tunnel,
                Source = AddressOf(sa.Settings.Direction == Direction.Out ? near : far),
                Destination = AddressOf(sa.Settings.Direction == Direction.Out ? far : near),
                UdpSourcePort = udpPort,
                UdpDestinationPort = udpPort,
                Esn = index % 2 == 1,
                Tfc = sa.Settings.Direction == Direction.Out ? tfc : default,
                Hard = new(isExpired ? 1u : 0, 0, 0),
            },
        };
        TestSa inbound = Make(TestSa.Inbound(version, 0x2000 + (uint)index), isExpired: Chance(8));
        TestSa[] outbound = [.. Enumerable.Range(0, OneOf(0, 1, 1, 1, 1, 1, 2, 2)).Select(age =>
            Make(TestSa.Outbound(version, (uint)(0x1000 + (age * 0x100) + index)), isExpired: Chance(12)))];
        return (new($"c{index}", isTransport || Chance(92) ? inbound : null, outbound), inbound);
    }

    private TestPolicy DrawPolicy(PolicyAction action, string connection)
    {
        int[] versions = OneOf<int[]>([4], [6], [4, 6], [4, 6]);
        string[] Prefixes(int[] networks) => [.. Enumerable.Range(0, OneOf(1, 1, 2)).SelectMany(_ =>
        {
            (int network, int host) = (OneOf(networks), OneOf(2, 130));
            int length = OneOf(24, 24, 24, 24, 24, 25, 32, 22, 16, 0);
            bool isGroup = Chance(6);
            return versions.Select(version => isGroup
                ? $"{PrefixOf(Group(version))}"
                : Site.PrefixAround(version, network, host, length));
        }).Distinct()];
        TestPolicy policy = new(DrawId(), action, OneOf(10, 100, 1000, 1000, 1000, 2000))
        {
            Connection = connection,
            Local = Prefixes(Site.InsideNetworks),
            Remote = Prefixes(action == PolicyAction.Bypass && Chance(30) ? Site.InsideNetworks : Site.OutsideNetworks),
        };
        PortRange[] Ports() => Chance(50) ? [] : [OneOf<PortRange>(new(53, 53), new(1000, 2000))];
        int type = versions[0] == 4 ? OneOf(0, 3, 8, 11) : OneOf(2, 3, 128, 129);
        return _random.Next(10) switch
        {
            0 or 1 => policy with { Protocol = (byte)OneOf(Tcp, Udp), LocalPorts = Ports(), RemotePorts = Ports() },
            2 => policy with
            {
                Protocol = (byte)IcmpOf(versions[0]),
                MessageTypes = Chance(50) ? null : new((ushort)(type << 8), (ushort)((type << 8) | 255)),
            },
            _ => policy,
        };
    }

    private TestPolicy DrawCatchAll() =>
        new(DrawId(), OneOf(PolicyAction.Bypass, PolicyAction.Bypass, PolicyAction.Discard), OneOf(1000, 3000, 3000))
        {
            Local = ["0.0.0.0/0", "::/0"],
            Remote = ["0.0.0.0/0", "::/0"],
        };

    /// <summary>Many ids begin alike, so that only their ends order them.</summary>
    private string DrawId() => $"{OneOf("a", "site-", "site-", "z")}{_random.Next():x8}";

    /// <summary>Flows repeat, as the fast loops like them to.</summary>
    private Stimulus[] DrawBurst()
    {
        int port = OneOf(0, 0, 2, 3, Wan, Wan, Wan, Site.OtherWan);
        List<Stimulus> burst = [];
        for (int count = OneOf(1, 8, 40); burst.Count < count;)
        {
            Stimulus stimulus = Site.IsProtected(port) || Chance(30) ? DrawClear(port) : DrawProtected(port);
            for (int copies = OneOf(1, 1, 1, 2, 5); copies > 0; copies--)
                burst.Add(stimulus with { Datagram = Marked(stimulus.Datagram) });
        }
        return [.. burst];
    }

    private MarkedDatagram Marked(MarkedDatagram datagram) => datagram with
    {
        Number = ++_marks,
        Quote = datagram.Quote is null ? null : datagram.Quote with { Number = _marks },
    };

    private Stimulus DrawClear(int port) => new(port, DrawDatagram(Site.IsProtected(port), OneOf(_policies)));

    private Stimulus DrawProtected(int port)
    {
        (TestConnection connection, TestSa sa) = OneOf(_connections);
        TestPolicy near = OneOf([.. _policies.Where(each => each.Connection == connection.Name)]);
        MarkedDatagram datagram = DrawDatagram(isOutbound: false, near);
        bool isTransport = sa.Settings.Mode == SaMode.Transport;
        while (isTransport && (datagram.Version != sa.Settings.Source.Version || datagram.FragmentBytes > 0))
            datagram = DrawDatagram(isOutbound: false, near);

        // In transport mode, the packet's own header is the one that travels.
        if (isTransport)
            datagram = datagram with { Destination = $"{sa.Settings.Destination}", Ttl = 64, HasDf = false };
        return new(port, datagram) { Sa = sa, IsForged = Chance(3), IsSplitOutside = !isTransport && Chance(5) };
    }

    private MarkedDatagram DrawDatagram(bool isOutbound, TestPolicy near)
    {
        MarkedDatagram datagram = Chance(25) ? DrawError(isOutbound, near) : DrawFlow(isOutbound, near);
        bool isSplit = Chance(12) && Site.PortThatOwns(datagram.Destination) is null;
        return datagram with
        {
            Size = isSplit ? OneOf(400, 700) : OneOf(160, 160, 200, _random.Next(510, 590), _random.Next(1200, 1520)),
            Ttl = OneOf(64, 64, 64, 64, 64, 2, 1),
            TrafficClass = OneOf(0, 0, 0xB8, 0x02),
            HasDf = !isSplit && Chance(50),
            FragmentBytes = isSplit ? OneOf(128, 256) : 0,
            LosesFragment = isSplit && Chance(20),
        };
    }

    /// <summary>An error about a packet that went the other way, from its receiver, a router or a stranger.</summary>
    private MarkedDatagram DrawError(bool isOutbound, TestPolicy near)
    {
        MarkedDatagram quote = DrawFlow(!isOutbound, near) with { Size = 1400 };
        int version = quote.Version;
        int type = version == 4 ? OneOf(0x0304, 0x0303, 0x0B00) : OneOf(0x0200, 0x0104, 0x0300);
        string router = Site.AddressIn(version, isOutbound ? Site.TransitNetwork : 300, 1);
        string receiver = Site.IsGroup(quote.Destination) ? router : quote.Destination;
        return new(OneOf(router, router, receiver, DrawHost(version, isOutbound, maySend: true)),
            Chance(92) ? quote.Source : DrawHost(version, !isOutbound, maySend: true), IcmpOf(version), type, type)
        {
            Quote = quote,
            QuotesLaterFragment = Chance(10),
        };
    }

    /// <summary>Most flows match the addresses of the given policy.</summary>
    private MarkedDatagram DrawFlow(bool isOutbound, TestPolicy near)
    {
        int version = Chance(90) ? Site.VersionOf(OneOf(near.Local)) : OneOf(4, 6);
        string End(bool isInside, bool maySend)
        {
            string host = DrawHost(version, isInside, maySend);
            string[] prefixes = isInside ? near.Local : near.Remote;
            for (int tries = OneOf(0, 30, 30, 30); tries > 0 && !Covers(prefixes, host); tries--)
                host = DrawHost(version, isInside, maySend);
            return host;
        }
        string source = End(isOutbound, maySend: true), destination = End(!isOutbound, maySend: false);
        int protocol = Chance(50) ? near.Protocol ?? Udp : OneOf(Udp, Tcp, Icmp4);
        int ping = version == 4 ? 8 << 8 : 128 << 8;
        return protocol is Tcp or Udp
            ? new(source, destination, protocol, OneOf(53, 1000, 3000), OneOf(53, 2000, 3000)) { IsSyn = Chance(20) }
            : new(source, destination, IcmpOf(version), ping, ping);
    }

    /// <summary>Now and then it is on the wrong side, and a receiver may be a group or the gateway itself.</summary>
    private string DrawHost(int version, bool isInside, bool maySend)
    {
        if (!maySend && Chance(12))
            return Chance(50) ? Group(version) : Site.AddressIn(version, OneOf(0, 2, Wan), 1);
        return isInside ^ Chance(8)
            ? Site.AddressIn(version, OneOf(Site.InsideNetworks), OneOf(2, 2, 130, Site.RouterHost))
            : Site.AddressIn(version, OneOf([.. Site.OutsideNetworks, 300]), OneOf(2, 130));
    }
}
