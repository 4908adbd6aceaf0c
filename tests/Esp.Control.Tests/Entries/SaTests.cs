namespace Esp.Control.Tests;

public class SaTests
{
    private const string In = "'direction': 'in'", Group = "'destination': '233.252.0.1'";
    private const string Sha1 = $"'integrity': {{'algorithm': 'hmac-sha1-96', 'key': '{Key}'}}";
    private const string OverIpv6 = "'source': '2001:db8::1', 'destination': '2001:db8::2'";

    [Theory]
    [InlineData("'spi': 255", "spi", "reserved")]
    [InlineData("'spi': '0x100000000'", "spi", "to 4294967295")]
    [InlineData("'spi': '1001'", "spi", "without quotes, or hexadecimal")]
    [InlineData("'id': 'a/b'", "id", "no slash")]
    [InlineData("'connection': null", "connection", "is required")]
    [InlineData("'mode': 'tunel'", "mode", "did you mean \"tunnel\"?")]
    [InlineData("'source': null", "source", "required for an outbound SA")]
    [InlineData("'source': '233.252.0.1'", "source", "group address")]
    [InlineData("'destination': '0.0.0.0'", "destination", "all zeros")]
    [InlineData("'destination': '2001:db8::2'", "destination", "is IPv6, and the source is IPv4")]
    [InlineData($"{In}, 'lookup': 'spi-destination-source', 'source': null", "source", "required by this lookup")]
    [InlineData($"'encryption': {{'algorithm': 'aes-gcm-16', 'key': '{Key16}'}}", "encryption.key", "20, 28 or 36")]
    [InlineData($"'encryption': {{'algorithm': 'aes-ccm-8', 'key': '{Key}'}}", "encryption.key", "19, 27 or 35")]
    [InlineData($"'encryption': {{'algorithm': 'aes-gcm-16', 'key': '{Key}0'}}", "encryption.key", "hexadecimal")]
    [InlineData($"'encryption': {{'algorithm': 'aes-gcm-8', 'key': '{Key}{Key}{Key}{Key}'}}", "encryption.key", "80")]
    [InlineData("'encryption': {'algorithm': 'aes-gcm-16'}", "encryption.key", "is required")]
    [InlineData("'encryption': {'algorithm': 'null'}", "integrity", "both be null")]
    [InlineData($"'encryption': {{'algorithm': 'null', 'key': '00'}}, {Sha1}", "encryption.key", "takes no key")]
    [InlineData($"'encryption': {{'algorithm': 'des-cbc', 'key': '0123456789abcdef'}}, {Sha1}", "encryption.algorithm",
        "allowLegacyAlgorithms")]
    [InlineData($"{Cbc}, 'integrity': {{'algorithm': 'hmac-md5-96', 'key': '{Key16}'}}", "integrity.algorithm",
        "allowLegacyAlgorithms")]
    [InlineData($"{Cbc}, 'integrity': {{'algorithm': 'hmac-sha256-128', 'key': '{Key}'}}", "integrity.key", "takes 32")]
    [InlineData(Cbc, "integrity", "allowLegacyAlgorithms")]
    [InlineData(Sha1, "integrity", "by itself")]
    [InlineData("'replayWindow': 31", "replayWindow", "at least 32")]
    [InlineData("'replayWindow': 1048577", "replayWindow", "to 1048576")]
    [InlineData("'sequence': 4294967296", "sequence", "needs \"esn\"")]
    [InlineData($"{Group}, 'esn': true, 'senderId': {{'value': 1}}", "esn", "several senders")]
    [InlineData($"{In}, {Group}, 'esn': true", "esn", "several senders")]
    [InlineData("'senderId': {'value': 256}", "senderId.value", "to 255")]
    [InlineData("'senderId': {'value': 1, 'bits': 10}", "senderId.bits", "8, 12 or 16")]
    [InlineData("'udp': {'sourcePort': 0}", "udp.sourcePort", "from 1")]
    [InlineData("'lifetime': {'soft': {'bytes': 2}, 'hard': {'bytes': 1}}", "lifetime.soft.bytes", "hard limit")]
    [InlineData("'mode': 'transport', 'tfc': {'padTo': 'mtu'}", "tfc.padTo", "tunnel mode")]
    [InlineData("'mode': 'transport', 'preserve': 'both'", "preserve", "tunnel mode")]
    [InlineData("'tfc': {'packetsPerSecond': 1000001}", "tfc.packetsPerSecond", "to 1000000")]
    [InlineData("'tfc': {'packetsPerSecond': 1, 'dummiesPerSecond': 1}", "tfc.dummiesPerSecond", "left out")]
    [InlineData("'tfc': {'dummyBytes': '200-100'}", "tfc.dummyBytes", "rising range")]
    [InlineData($"{In}, 'dscp': 8", "dscp", "only for an outbound SA")]
    [InlineData("'flowLabel': 1", "flowLabel", "IPv6")]
    [InlineData($"{OverIpv6}, 'df': 'set'", "df", "IPv4")]
    [InlineData("'esn': true, 'resync': {}", "resync", "only for an inbound SA")]
    [InlineData($"{In}, 'esn': true, 'resync': {{'tries': 65}}", "resync.tries", "to 64")]
    public void A_wrong_SA_is_refused(string changes, string field, string cause) =>
        Refused(AGateway().With("sas", AnSa(changes)), $"sas[0].{field}", cause);

    [Theory]
    [InlineData("'replayWindow': 64", "replayWindow")]
    [InlineData("'esn': true", "esn")]
    public void Anti_replay_needs_integrity(string changes, string field) => Refused(
        AGateway("'allowLegacyAlgorithms': true").With("sas", AnSa($"{In}, {Cbc}, {changes}")), $"sas[0].{field}",
        "integrity");

    [Theory]
    [InlineData("", 1024)]
    [InlineData("'replayWindow': 0", 0)]
    [InlineData(In, 1024)]
    [InlineData(Cbc, 0)]
    [InlineData($"{In}, {Cbc}", 0)]
    [InlineData(Group, 1024)]
    [InlineData($"{Group}, 'senderId': {{'value': 0}}", 0)]
    [InlineData($"{In}, {Group}", 0)]
    [InlineData($"{In}, {Group}, 'lookup': 'spi-destination-source'", 1024)]
    public void The_window_has_a_safe_default(string changes, int window) =>
        Assert.Equal(window, AcceptedSa(changes).Settings.ReplayWindow);

    [Fact]
    public void Every_field_reaches_the_settings()
    {
        Sa sa = AcceptedSa($$$"""
            {{{OverIpv6}}}, {{{Cbc}}}, {{{Sha1}}}, 'sequence': 7, 'replayWindow': 64, 'dscp': 46, 'flowLabel': 5,
            'udp': {'destinationPort': 4501, 'keepaliveSeconds': 20}, 'clampMss': false, 'preserve': 'source',
            'tfc': {'packetsPerSecond': 100}, 'senderId': {'value': 300, 'bits': 12},
            'lifetime': {'soft': {'seconds': 1, 'bytes': 2, 'packets': 3}, 'hard': {'bytes': 1e12}}
            """);
        var sizes = new TfcSettings { DummyMinBytes = 64, DummyMaxBytes = 1024 };
        SaSettings expected = sa.Settings with
        {
            Direction = Direction.Out,
            Mode = SaMode.Tunnel,
            Spi = 4097,
            ReplayWindow = 64,
            Dscp = 46,
            FlowLabel = 5,
            UdpSourcePort = 4500,
            UdpDestinationPort = 4501,
            KeepaliveSeconds = 20,
            ClampMss = false,
            PreserveSource = true,
            PreserveDestination = false,
            Tfc = sizes with { PadTo = TfcSettings.PadToMtu, PacketsPerSecond = 100 },
            SenderId = 300,
            SenderIdBits = 12,
            Soft = new(1, 2, 3),
            Hard = new(0, 1_000_000_000_000, 0),
        };
        Assert.Equal(expected, sa.Settings);
        Assert.Equal(("2001:db8::1", "2001:db8::2"), ($"{sa.Settings.Source}", $"{sa.Settings.Destination}"));
        Assert.Equal((Cipher.AesCbc, Integrity.HmacSha1, 7UL), (sa.Keys.Cipher, sa.Keys.Integrity, sa.Sequence));
        Assert.Equal(Key16, Convert.ToHexStringLower(sa.Keys.KeyAndSalt));
        Assert.Equal(Key, Convert.ToHexStringLower(sa.Keys.IntegrityKey));
        HoldsNoKey(sa.ToString());
    }

    [Fact]
    public void A_mirrored_SA_is_accepted_and_sends_nothing()
    {
        SaSettings settings = AcceptedSa(
            $"{In}, 'esn': true, 'tfc': {{'dummiesPerSecond': 5}}, 'udp': {{'keepaliveSeconds': 20}}").Settings;
        Assert.Equal((default, 0), (settings.Tfc, settings.KeepaliveSeconds));
        Assert.Equal((1024, 8), (settings.ResyncAfterFailures, settings.ResyncTries));
    }

    [Theory]
    [InlineData("'esn': true, 'sequence': 18446744073709551615, 'df': 'clear', 'preserve': 'both'")]
    [InlineData($"{OverIpv6}, 'flowLabel': 9, 'tfc': {{'dummiesPerSecond': 5, 'dummyTiming': 'random'}}")]
    [InlineData($"{In}, 'esn': true, 'source': null, 'udp': {{}}, 'lifetime': {{'hard': {{'packets': 9}}}}")]
    [InlineData($"{Group}, 'mode': 'transport', 'senderId': {{'value': 2}}, 'tfc': {{'packetsPerSecond': 5}}")]
    public void A_reply_with_its_key_filled_in_is_the_same_SA(string changes)
    {
        Sa sa = AcceptedSa(changes);
        JsonNode reply = JsonNode.Parse(Terminal.Json(SaView.From(sa, default)))!;
        reply["encryption"]!["key"] = Key;
        var again = (Sa)Accepted(AGateway().With("sas", reply)).Entries[0];
        Assert.Equal((sa.Settings, sa.Sequence), (again.Settings, again.Sequence));
    }

    [Fact]
    public void Inbound_SAs_may_share_an_SPI_only_if_their_lookups_differ()
    {
        JsonNode[] Apart() =>
        [
            AnSa("'id': 'out'"), AnSa($"'id': 'unicast', {In}"), AnSa($"'id': 'any-source', {In}, {Group}"),
            AnSa($"'id': 'one-source', {In}, {Group}, 'lookup': 'spi-destination-source'"),
        ];
        Assert.Equal(4, Accepted(AGateway().With("sas", Apart())).Entries.Count);
        Refused(AGateway().With("sas", [.. Apart(), AnSa($"{In}, 'destination': '198.18.9.9'")]),
            "sas[4].spi", "\"unicast\"");
        Refused(AGateway().With("sas", [.. Apart(), AnSa($"{In}, {Group}, 'source': '198.18.9.9'")]),
            "sas[4].spi", "\"any-source\"");
        Refused(AGateway().With("sas", [.. Apart(), AnSa("'id': 'out'")]), "sas[4].id", "earlier entry");
    }

    [Fact]
    public void The_connections_that_send_dummies_are_limited()
    {
        static JsonNode Paced(int id, int connection) =>
            AnSa($"'id': 's{id}', 'connection': 'c{connection}', 'tfc': {{'dummiesPerSecond': 1}}");
        JsonNode[] sas =
            [.. Enumerable.Range(0, SaSpec.MaxPaced).Select(i => Paced(i, i)), Paced(-1, 0), Paced(-2, -2)];
        Refused(AGateway().With("sas", sas), $"sas[{SaSpec.MaxPaced + 1}].tfc", "at most 1024");
    }
}
