namespace Esp.Control.Tests;

public class NextHopTests
{
    private const string Default = "'to': '0.0.0.0/0'", Mac = "'mac': '02:00:00:00:00:02'";

    [Theory]
    [InlineData($"{{{Default}}}", "[0].via", "is required")]
    [InlineData($"{{{Default}, 'via': '198.18.9.1'}}", "[0].via", "not on the network of any port")]
    [InlineData($"{{{Default}, 'via': '198.18.1.2', 'port': 'lan'}}", "[0].via", "not on a network of port \"lan\"")]
    [InlineData($"{{{Default}, 'via': '198.18.1.1'}}", "[0].via", "own address")]
    [InlineData($"{{{Default}, 'via': '2001:db8::2'}}", "[0].via", "is IPv6")]
    [InlineData($"{{{Default}, 'port': 'dmz'}}", "[0].port", "one of lan, wan")]
    [InlineData("{'to': '::/0', 'via': 'fe80::1'}", "[0].via", "link-local")]
    [InlineData("{'to': '233.252.0.0/24', 'via': '198.18.1.2'}", "[0].via", "left out")]
    [InlineData($"{{{Default}, 'via': '198.18.1.2'}}, {{{Default}, 'port': 'wan'}}", "[1].to", "unprotected side")]
    public void A_wrong_route_is_refused(string routes, string field, string cause) =>
        Refused(AGateway($"'routes': [{routes}]"), $"routes{field}", cause);

    [Theory]
    [InlineData($"{{'address': '198.18.9.1', {Mac}}}", "[0].address", "not on the network of any port")]
    [InlineData($"{{'address': '233.252.0.1', {Mac}}}", "[0].address", "unicast")]
    [InlineData("{'address': '198.18.0.2', 'mac': '01:00:5e:00:00:01'}", "[0].mac", "unicast")]
    [InlineData("{'address': '198.18.0.2', 'mac': '02:00:00'}", "[0].mac", "Ethernet address")]
    [InlineData($"{{'address': '198.18.0.2', {Mac}}}, {{'address': '198.18.0.2', {Mac}}}", "[1].address", "same port")]
    public void A_wrong_neighbor_is_refused(string neighbors, string field, string cause) =>
        Refused(AGateway($"'neighbors': [{neighbors}]"), $"neighbors{field}", cause);

    [Fact]
    public void A_next_hop_on_two_ports_needs_its_port_named()
    {
        JsonNode file = AGateway($"'routes': [{{{Default}, 'via': '198.18.0.9'}}]");
        file["ports"]![1]!.With("'addresses': ['198.18.0.2/24']");
        Refused(file, "routes[0].via", "several ports (lan, wan)");
        file["routes"]![0]!.With("'port': 'wan'");
        Assert.Equal(1, ((Route)Accepted(file).Entries[0]).Port.Index);
    }

    [Fact]
    public void Ids_and_ports_are_found_without_being_written()
    {
        JsonNode file = AGateway($$"""
            'routes': [{ {{Default}}, 'via': '198.18.1.2'}, { {{Default}}, 'via': '198.18.0.2'}],
            'neighbors': [{'address': '2001:DB8::2', 'mac': '02-00-00-00-00-AB'}]
            """);
        List<Entry> entries = Accepted(file).Entries;
        Assert.Equal([("2001:db8::2", "wan"), ("0.0.0.0_0", "wan"), ("0.0.0.0_0_port0", "lan")],
            entries.Cast<PortEntry>().Select(entry => (entry.Id, entry.Port.Name)));
        Assert.Equal("02:00:00:00:00:ab", ((Neighbor)entries[0]).Mac.ToString());
    }
}
