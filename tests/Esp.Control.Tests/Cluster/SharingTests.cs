using System.Text;

namespace Esp.Control.Tests;

public class SharingTests
{
    private const string Etcd =
        "'etcd': {'endpoints': 'https://192.0.2.1:2379', 'certificate': 'n.crt', 'authorities': 'ca.crt'}";

    private static readonly LogHead Head = LogHead.Before(Guid.Empty);

    private readonly Configuration _node = Accepted(AGateway());
    private ServiceGroups _groups = ServiceGroups.None;

    [Theory]
    [InlineData("'node': 'a/b'", "cluster.node", "letters, digits")]
    [InlineData("'node': null", "cluster.node", "is required")]
    [InlineData("'leaseSeconds': 1", "cluster.leaseSeconds", "from 2 to 600")]
    [InlineData("'onOutage': 'contnue'", "cluster.onOutage", "did you mean \"continue\"")]
    [InlineData("'etcd': {'endpoints': ['http://192.0.2.1:2379'], 'certificate': 'c', 'authorities': 'a'}",
        "cluster.etcd.endpoints[0]", "only over TLS")]
    public void A_wrong_setting_is_named(string change, string field, string cause)
    {
        JsonNode file = AGateway($"'cluster': {{'node': 'a', {Etcd}}}");
        Assert.Equal("/etc/esp/n.key", Accepted(file).Settings.Cluster!.Etcd.Key);
        file["cluster"]!.With(change);
        Refused(file, field, cause);
    }

    [Fact]
    public void A_value_opens_only_under_its_own_key_cluster_and_master_key()
    {
        using Keyspace own = new("one", new byte[32]), twin = new("one", new byte[32]),
            other = new("two", new byte[32]), stranger = new("one", [1, .. new byte[31]]);
        byte[] value = own.Seal("sas/a", "text"u8).ToByteArray();

        Assert.Equal("text"u8, twin.Open("sas/a", value));
        Assert.All([(own, "sas/b"), (other, "sas/a"), (stranger, "sas/a")], ((Keyspace Space, string Key) each) =>
            Assert.Contains("fails its check",
                Assert.Throws<FailureException>(() => each.Space.Open(each.Key, value)).Message));
        Assert.Contains("later version",
            Assert.Throws<FailureException>(() => own.Open("sas/a", [2, .. value[1..]])).Message);
    }

    [Fact]
    public void A_tenants_entry_is_still_a_tenants_on_another_node()
    {
        const string Blocks = "c6120000-c61200ff;";
        Adopt(false, Row("policies", APolicy()) with { Grant = Blocks });

        Assert.Equal(Blocks, _node.Tables.Find(EntryKind.Policy, "p")!.Origin.Grant!.Text);
        Conflict? wider = _node.Tables.TryAdd(
            Accepted(AGateway().With("policies", APolicy("'id': 'q', 'local': ['198.18.0.0/16']"))).Entries[0]);
        Assert.Equal("connection", wider?.Field);
    }

    [Fact]
    public void The_nodes_own_entries_stay_unless_they_are_in_the_way()
    {
        foreach (string changes in (string[])["'id': 'clashing', 'direction': 'in'", "'id': 'kept'"])
            _node.Tables.TryAdd(AcceptedSa(changes) with { Origin = new Origin(Owner.Ike, null, 1, 1) });
        Adopt(false, Row("sas", AnSa("'id': 'old', 'spi': 5000")),
            Row("sas", AnSa("'id': 'kept'")) with { Text = null });

        Adopt(true, Row("sas", AnSa("'id': 'shared', 'direction': 'in'")));

        Assert.Equal(["kept", "shared"], _node.Tables.All().Select(entry => entry.Id).Order());
        Assert.Equal(1, _node.Tables.OwnSas);
    }

    [Fact]
    public void A_row_that_does_not_suit_the_node_is_named_and_nothing_changes()
    {
        FailureException error = Assert.Throws<FailureException>(() => Adopt(false, Row("policies", APolicy()),
            Row("routes", Json("{'id': 'r', 'to': '0.0.0.0/0', 'port': 'dmz'}"))));

        Assert.Contains("routes/r does not suit this node (port:", error.Message);
        Assert.Empty(_node.Tables.All());
    }

    [Fact]
    public void An_SA_belongs_to_the_group_of_its_connection_or_else_of_its_address_or_else_to_the_default()
    {
        Adopt(false, Group("'id': 'one', 'addresses': ['198.18.1.5']"),
            Group("'id': 'two', 'addresses': ['198.18.1.6'], 'connections': ['named']"));
        string? GroupOf(string changes) => _groups.GroupOf(AcceptedSa(changes));

        Assert.Equal("one", GroupOf("'source': '198.18.1.5'"));
        Assert.Equal("one", GroupOf("'direction': 'in', 'source': '198.18.1.6', 'destination': '198.18.1.5'"));
        Assert.Equal("two", GroupOf("'source': '198.18.1.5', 'connection': 'named'"));
        Assert.Null(GroupOf(""));
        Adopt(false, Group("'id': 'three', 'addresses': ['198.18.0.7'], 'default': true"));
        Assert.Equal("three", GroupOf(""));
        Assert.Throws<RefusalException>(
            () => Adopt(false, Group("'id': 'four', 'addresses': ['198.18.0.8'], 'default': true")));
    }

    [Theory]
    [InlineData("[]", "must not be empty")]
    [InlineData("['198.18.1.1']", "is this node's own")]
    [InlineData("['198.18.7.1']", "exactly one port")]
    [InlineData("['198.18.1.5/24']", "must be an IP address")]
    [InlineData("['198.18.1.5', '198.18.1.5']", "is given twice")]
    public void A_wrong_service_address_is_refused(string addresses, string cause) => Assert.Contains(cause,
        Assert.Throws<FailureException>(() => Adopt(false, Group($"'id': 'g', 'addresses': {addresses}"))).Message);

    private static SharedRow Row(string kind, JsonNode value) =>
        new(kind, (string)value["id"]!, null, 1, Replica.NewStamp(), Encoding.UTF8.GetBytes(value.ToJsonString()));

    private static SharedRow Group(string members) => Row(ServiceGroups.Kind, Json($"{{{members}}}"));

    private void Adopt(bool isWhole, params SharedRow[] rows)
    {
        (List<Change> changes, _groups) =
            SharedChanges.Of(new LogReading(Head, Head, isWhole, [.. rows]), _node.Tables, _groups, _node.Settings);
        using var transaction = new Transaction(_node.Tables, changes);
        Assert.Empty(transaction.Conflicts);
        transaction.Commit();
    }
}
