using System.Text.Json.Nodes;

namespace Esp.Control;

/// <summary>
/// The policies and SAs of a group. The policies are there for as long as the group is, keys or no keys, so that its
/// traffic is dropped and never falls to a wider policy.
/// </summary>
internal sealed class GroupEntries(Group group, IReadOnlyList<Port> ports)
{
    /// <summary>The control plane, if it runs, is to remove an SA before the dataplane ends it.</summary>
    private const int GraceSeconds = 2;
    private const string NamePrefix = "group:";

    private readonly GroupSettings _settings = group.Settings;

    public string Connection => NamePrefix + group.Id;

    public IEnumerable<string> SaIds => Sas().Select(sa => sa.Id);

    public static bool IsReserved(string? name) => name?.StartsWith(NamePrefix, StringComparison.Ordinal) == true;

    /// <summary>Refuses a connection that the file uses, whose traffic would leave under the group's keys.</summary>
    public void RefuseStrangers(Tables tables)
    {
        if (tables.Connection(Connection) is { } use && (use.Policies.Any(policy => policy.Origin.Owner != Owner.Group)
            || use.Sas > SaIds.Count(id => IsOurs(tables, EntryKind.Sa, id))))
        {
            throw new RefusalException(StatusCodes.Status409Conflict, "id",
                $"other entries use the connection \"{Connection}\"");
        }
    }

    /// <summary>Call before <see cref="Put"/> of the next state: of two changes to an entry, the last counts.</summary>
    public void DeleteSas(Tables tables, Batch batch) => Delete(tables, batch, EntryKind.Sa, SaIds);

    public void DeletePolicies(Tables tables, Batch batch) =>
        Delete(tables, batch, EntryKind.Policy, [$"{Connection}:in", $"{Connection}:out"]);

    /// <param name="ages">Of the SAs that are there, in seconds. A lifetime counts from an SA's start.</param>
    public void Put(Tables tables, Batch batch, IReadOnlyDictionary<string, ulong> ages, DateTimeOffset now)
    {
        string[] address = [$"{_settings.Address}"];
        PutPolicy("in", address, [.. _settings.Sources.Select(each => $"{each}")]);
        PutPolicy("out", [.. _settings.Send.Select(each => $"{each}")], address);
        foreach ((string id, GroupKey key, GroupSender? sender) in Sas())
        {
            ulong left = (ulong)Math.Max(0, (group.Keying!.Expires - now).TotalSeconds);
            batch.Put(EntryKind.Sa, id, new JsonObject
            {
                ["connection"] = Connection,
                ["direction"] = sender is null ? "in" : "out",
                ["spi"] = key.Spi,
                ["source"] = sender?.Address.ToString(),
                ["destination"] = address[0],
                ["senderId"] =
                    sender is null ? null : new JsonObject { ["value"] = sender.Id, ["bits"] = GroupSender.Bits },
                ["encryption"] = new JsonObject { ["algorithm"] = key.Algorithm, ["key"] = key.Key },
                // So the group ends in time even if the control plane is not running.
                ["lifetime"] = new JsonObject
                {
                    ["hard"] = new JsonObject { ["seconds"] = ages.GetValueOrDefault(id) + left + GraceSeconds },
                },
            });
        }

        void PutPolicy(string direction, string[] local, string[] remote)
        {
            string id = $"{Connection}:{direction}";
            if (local.Length == 0 || remote.Length == 0)
            {
                Delete(tables, batch, EntryKind.Policy, [id]);
                return;
            }
            Entry policy = batch.Put(EntryKind.Policy, id, new JsonObject
            {
                ["local"] = new JsonArray([.. local.Select(each => (JsonNode)each)]),
                ["remote"] = new JsonArray([.. remote.Select(each => (JsonNode)each)]),
                ["action"] = "protect",
                ["connection"] = Connection,
                ["priority"] = _settings.Priority,
            });
            // A tenant's policy that is put again is judged again, against policies that have come since.
            if (tables.Find(EntryKind.Policy, id) is { Origin.Owner: Owner.Group } old
                && old.Origin.Grant?.Text == group.Blocks && Fingerprint.AreEqual(old, policy))
            {
                batch.Changes.RemoveAt(batch.Changes.Count - 1);
            }
        }
    }

    private static bool IsOurs(Tables tables, EntryKind kind, string id) =>
        tables.Find(kind, id)?.Origin.Owner == Owner.Group;

    private static void Delete(Tables tables, Batch batch, EntryKind kind, IEnumerable<string> ids)
    {
        foreach (string id in ids.Where(id => IsOurs(tables, kind, id)))
            batch.Delete(kind, id);
    }

    private IEnumerable<(string Id, GroupKey Key, GroupSender? Sender)> Sas()
    {
        foreach (GroupKey key in _settings.Sources.Length > 0 ? group.Keying?.Keys ?? [] : [])
            yield return ($"{Connection}:in:{key.Spi:x8}", key, null);
        if (_settings.Send.Length > 0 && group.SenderAmong(ports) is { } sender)
            yield return ($"{Connection}:out", group.Keying!.SendingKey, sender);
    }
}
