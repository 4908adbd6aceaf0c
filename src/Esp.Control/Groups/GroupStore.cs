using System.Collections.Concurrent;
using System.Text.Json;
using System.Text.Json.Serialization;
using Esp.Certificates;

namespace Esp.Control;

/// <summary>
/// The groups and their marks. Each change reaches the disk in one piece with its entries, before anything is
/// announced. Any thread may read, and one at a time may write.
/// </summary>
internal sealed class GroupStore
{
    private const int Format = 1;
    private const string Groups = "group:", Marks = "seen:";

    private static readonly JsonSerializerOptions Json = new()
    {
        Converters =
        {
            new AsText<Address>(text => Addresses.Parse(text)), new AsText<Prefix>(text => Addresses.ParsePrefix(text)),
            new JsonStringEnumConverter(),
        },
    };

    private readonly Gateway _gateway;
    private readonly ConcurrentDictionary<string, Group> _groups = [];

    /// <exception cref="FailureException">A later esp has written the store.</exception>
    public GroupStore(Gateway gateway)
    {
        _gateway = gateway;
        foreach ((string id, ReadOnlyMemory<byte> text) in gateway.Documents.Of(Owner.Group))
        {
            if (!id.StartsWith(Groups, StringComparison.Ordinal))
                Read<Dictionary<string, Mark>>(text);
            else if (Read<Group>(text) is var group)
                _groups[group.Id] = group;
        }
        gateway.Quotas.GroupHolders = () => All.Select(group => group.Blocks).OfType<string>().Select(Grant.Parse);
    }

    public ICollection<Group> All => _groups.Values;

    public Group? Find(string id) => _groups.GetValueOrDefault(id);

    public Membership MembershipOf(Group group) => new(group,
        _gateway.Documents.Find(Owner.Group, Marks + group.Settings.Address) is { } text
            ? Read<Dictionary<string, Mark>>(text)
            : []);

    /// <param name="who">Null for the gateway's own doing.</param>
    /// <exception cref="RefusalException">Its entries clash with others, or a tenant may not have them.</exception>
    public async Task SaveAsync(Group group, Identity? who = null, Dictionary<string, Mark>? marks = null)
    {
        _gateway.Quotas.AdmitGroup(CallerOf(who, group.Blocks), CallerOf(who, Find(group.Id)?.Blocks).Grant);
        GroupEntries old = EntriesOf(Find(group.Id) ?? group with { Keying = null }), next = EntriesOf(group);
        string[] ids = [.. old.SaIds];
        var ages = ids.Zip(await _gateway.Dataplane.GetSasAsync(ids))
            .ToDictionary(each => each.First, each => each.Second.AgeSeconds);
        // The outbound SA keeps its id, and starts anew with each key.
        if (Find(group.Id)?.Keying?.Sending != group.Keying?.Sending)
            ages.Remove($"{next.Connection}:out");
        await _gateway.CommitAsync(CallerOf(who, group.Blocks), (tables, batch) =>
        {
            if (who is not null)
                old.RefuseStrangers(tables);
            old.DeleteSas(tables, batch);
            next.Put(tables, batch, ages, DateTimeOffset.UtcNow);
            batch.Documents[Groups + group.Id] = Write(group);
            if (marks is not null)
                batch.Documents[Marks + group.Settings.Address] = Write(marks);
        });
        _groups[group.Id] = group;
    }

    /// <summary>Its marks stay. Those of groups that went long ago go now.</summary>
    public async Task DeleteAsync(Group group, Caller caller)
    {
        await _gateway.CommitAsync(caller with { Owner = Owner.Group }, (tables, batch) =>
        {
            EntriesOf(group).DeleteSas(tables, batch);
            EntriesOf(group).DeletePolicies(tables, batch);
            batch.Documents[Groups + group.Id] = null;
            foreach ((string id, ReadOnlyMemory<byte> text) in _gateway.Documents.Of(Owner.Group))
            {
                if (id.StartsWith(Marks, StringComparison.Ordinal)
                    && Read<Dictionary<string, Mark>>(text).Values.All(mark => mark.Until < DateTimeOffset.UtcNow))
                {
                    batch.Documents[id] = null;
                }
            }
        });
        _groups.TryRemove(group.Id, out _);
    }

    private static Caller CallerOf(Identity? who, string? blocks)
    {
        Caller own = Caller.Inside(Owner.Group);
        return own with
        {
            Identity = who ?? own.Identity,
            Role = blocks is null ? Role.Admin : Role.Tenant,
            Grant = blocks is null ? null : Grant.Parse(blocks),
        };
    }

    private static byte[] Write<T>(T value) => JsonSerializer.SerializeToUtf8Bytes(new Stored<T>(Format, value), Json);

    private static T Read<T>(ReadOnlyMemory<byte> text) =>
        JsonSerializer.Deserialize<Stored<JsonElement>>(text.Span) is { Format: Format } stored
            ? stored.Value.Deserialize<T>(Json)!
            : throw new FailureException("the store holds a group in the format of a later esp");

    private GroupEntries EntriesOf(Group group) => new(group, _gateway.Settings.Ports);

    private sealed record Stored<T>(int Format, T Value);

    private sealed class AsText<T>(Func<string, T?> parse) : JsonConverter<T> where T : struct
    {
        public override T Read(ref Utf8JsonReader reader, Type type, JsonSerializerOptions options) =>
            parse(reader.GetString()!) ?? throw new JsonException();

        public override void Write(Utf8JsonWriter writer, T value, JsonSerializerOptions options) =>
            writer.WriteStringValue(value.ToString());
    }
}
