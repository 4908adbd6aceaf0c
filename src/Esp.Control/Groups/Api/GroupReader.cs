using System.Text.RegularExpressions;
using Esp.Sap;
using static Microsoft.AspNetCore.Http.StatusCodes;

namespace Esp.Control;

/// <summary>Reads a group, and fills in its defaults.</summary>
internal sealed partial class GroupReader(Settings gateway)
{
    public const string NameRule =
        "must be up to 64 letters, digits, '.', '-' and '_', and begin with a letter or digit";

    private const int MaxPrefixes = 256, Day = 86400;

    private static readonly string[] OwnersOnly =
    [
        "members", "port", "algorithm", "header", "intervalSeconds", "overlapSeconds", "rekeySeconds", "timeoutSeconds",
    ];

    private static readonly string[] Names =
    [
        "id", "role", "address", "announceTo", "send", "sources", "priority", "trust", "privateKey", .. OwnersOnly,

        // What a reply adds is passed over, so that a reply can be put back.
        "publicKey", "state", "version", "signer", "keyPair", "expires", "sas", "senderId", "refusals", "lastRefusal",
        "problem",
    ];

    private static readonly Vocabulary<GroupRole> Roles = new("owner", "member");

    private readonly GroupKeyReader _keys = new(new Legacy(gateway.AllowLegacyAlgorithms));

    private enum GroupRole { Owner, Member }

    /// <summary>It goes into SDP, the ids of entries and the names of files.</summary>
    public static bool IsName(string name) => NamePattern().IsMatch(name);

    /// <summary>Null unless the members, going by the owner's own trust, would refuse its certificate.</summary>
    public static string? FaultOfSigner(GroupSettings group)
    {
        try
        {
            if (group.PrivateKey.Key.Format == KeyFormat.Cms && group.Trust.Authorities is not null)
                group.Trust.Admit(group.PrivateKey.Key, group.Address, DateTimeOffset.UtcNow);
            return null;
        }
        catch (InvalidDataException error)
        {
            return error.Message;
        }
    }

    /// <exception cref="RefusalException"/>
    public GroupSettings Read(Document body, string id, GroupSettings? old, Grant? grant)
    {
        Members group = body.Root!.Object(Names);
        group.Id(id, required: false);
        bool isOwner = Roles.Read(group.Required("role")) == GroupRole.Owner;
        Address address = ReadGroupAddress(group.Required("address"), null) ?? default;
        if (address is { IsNone: false, IsLinkScoped: true })
            group.Refuse("address", "is for one link only, and no router may pass it on");
        // All else depends on these two.
        if (address.IsNone || group["role"] is null)
            body.RefuseIfFaulty(Status400BadRequest);

        var all = new Prefix(new Address(default, address.Version), 0);
        var settings = new GroupSettings(address,
            ReadGroupAddress(group["announceTo"], address.Version) ?? GroupSettings.UsualAnnounceTo(address),
            ReadPrefixes(group["send"], address) ?? [], ReadPrefixes(group["sources"], address) ?? [all],
            group["priority"]?.Integer(0, int.MaxValue) ?? GroupSettings.DefaultPriority,
            GroupKeyReader.Trust(group["trust"], address),
            (group["privateKey"] is { } key ? _keys.Private(key, signs: isOwner) : old?.PrivateKey)
                ?? new KeyText(SapKey.Generate(KeyFormat.Pgp, id)),
            isOwner ? ReadOwner(group, address) : null);
        foreach (string name in isOwner ? [] : OwnersOnly)
            group[name]?.Refuse("is only for the group's owner");
        if (settings.AnnounceTo == address)
            group.Refuse("announceTo", "must not be the group's own address");
        body.RefuseIfFaulty(Status400BadRequest);

        if (isOwner && FaultOfSigner(settings) is { } fault)
            group.Refuse("privateKey", fault);
        if (!isOwner && settings.Trust is { Authorities: null, PgpKeys: var pinned }
            && !pinned.Any(each => each.Ranges.Any(range => range.Contains(address))))
        {
            group.Refuse("trust", "needs authorities, or a PGP key with a range that holds the group");
        }
        body.RefuseIfFaulty(Status400BadRequest);
        if (grant is not null)
            RefuseBeyond(grant, settings, old, group);
        body.RefuseIfFaulty(Status403Forbidden);
        return settings;
    }

    /// <summary>Null if it has problems, which are then reported.</summary>
    /// <param name="name">The one that the request gives outside it, if any.</param>
    /// <param name="others">The group's members but this one.</param>
    public GroupMember? ReadMember(Field item, string? name, Address group, IReadOnlyList<GroupMember> others)
    {
        int problems = item.Document.ProblemCount;
        Members member = item.Object("name", "publicKey", "sendsFrom", "senderId");
        string? own = (name is null ? member.Required("name") : member["name"])?.String(Name.MaxBytes);
        if (name is not null && own is not null && own != name)
            member.Refuse("name", "differs from the name in the request's path");
        name ??= own;
        if (name is not null && !IsName(name))
            member.Refuse("name", NameRule);
        KeyText? key = _keys.Recipient(member.Required("publicKey"));
        Address? from = member["sendsFrom"]?.HostAddress();
        if (others.Any(other => other.Name == name))
            member.Refuse("name", "is that of another member too");
        if (others.Any(other => other.PublicKey.Key.Fingerprint == key?.Key.Fingerprint))
            member.Refuse("publicKey", "is that of another member too, so that neither could be shut out alone");
        if (from is { } host && host.Version != group.Version)
            member.Refuse("sendsFrom", $"must be IPv{group.Version}, as the group is");
        if (from is not null && (others.Any(other => other.SendsFrom == from)
            || gateway.Ports.Any(port =>
                port.Side == Side.Unprotected && port.Addresses.Any(own => own.Address == from))))
        {
            member.Refuse("sendsFrom", "is the owner's or another member's, and two senders would share IVs");
        }
        if (others.Count >= OwnerSettings.MaxMembers)
            item.Refuse($"a group has at most {OwnerSettings.MaxMembers} members");
        return item.Document.ProblemCount == problems ? new GroupMember(name!, key!, from) : null;
    }

    private static void RefuseBeyond(Grant grant, GroupSettings settings, GroupSettings? old, Members group)
    {
        const string Outside = "is not within the certificate's blocks";
        if (!grant.Blocks.Contains(settings.Address))
            group.Refuse("address", Outside);
        if (!settings.Send.All(grant.Blocks.Contains))
            group.Refuse("send", Outside);
        if (settings.Priority < TenantRules.FirstPriority)
            group.Refuse("priority", $"below {TenantRules.FirstPriority} is for administrators");
        Address to = settings.AnnounceTo;
        bool isUsual = to == GroupSettings.UsualAnnounceTo(settings.Address) || to == old?.AnnounceTo;
        if (!isUsual && !grant.Blocks.Contains(to))
            group.Refuse("announceTo", Outside);
    }

    private static Address? ReadGroupAddress(Field? field, int? version) => field?.Address() switch
    {
        { IsMulticast: false } =>
            field.Refuse<Address>("must be a multicast address, such as 239.192.0.1 or ff05::1:1"),
        { } address when address.Version != (version ?? address.Version) =>
            field.Refuse<Address>($"must be IPv{version}, as the group is"),
        var address => address,
    };

    private static Prefix[]? ReadPrefixes(Field? field, Address group) => field is null ? null
        : [.. (field.Text is [(byte)'[', ..] ? field.List(MaxPrefixes) : [field]).Select(item => item.Network() switch
        {
            { } prefix when prefix.Address.Version != group.Version =>
                item.Refuse<Prefix>($"must be IPv{group.Version}, as the group is"),
            { Address.IsMulticast: true } => item.Refuse<Prefix>("must be a network of hosts, and not of groups"),
            var prefix => prefix,
        }).OfType<Prefix>().Distinct()];

    [GeneratedRegex(@"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}\z")]
    private static partial Regex NamePattern();

    private OwnerSettings ReadOwner(Members group, Address address)
    {
        List<GroupMember> members = [];
        foreach (Field item in group["members"]?.List(OwnerSettings.MaxMembers) ?? [])
        {
            if (ReadMember(item, null, address, members) is { } member)
                members.Add(member);
        }
        string? named = group["port"]?.String(Name.MaxBytes);
        Port? port = gateway.Ports.FirstOrDefault(each => each.Side == Side.Unprotected
            && each.Name == (named ?? each.Name) && Datagrams.SourceOf(each, address) is not null);
        if (port is null)
            group.Refuse("port", $"must be an unprotected port that has an IPv{address.Version} address");
        CipherInfo cipher = CipherInfo.Of(Words.Ciphers.Read(group["algorithm"]) ?? Cipher.AesGcm16);
        if (!GroupKey.Ciphers.Contains(cipher))
            group.Refuse("algorithm", $"must be one of {GroupKey.CipherNames}");
        Dialect header = GroupView.Headers.Read(group["header"]) ?? Dialect.Rfc2974;
        if (header == Dialect.Draft && address.Version == 6)
            group.Refuse("header", "must be rfc2974 for IPv6: the draft's has no room for such an origin");

        int interval = group["intervalSeconds"]?.Integer(1, 3600) ?? 10;
        int overlap = group["overlapSeconds"]?.Integer(1, Day) ?? Math.Max(30, interval);
        int rekey = group["rekeySeconds"]?.Integer(0, 365 * Day) ?? Math.Max(3600, 2 * overlap);
        int timeout = group["timeoutSeconds"]?.Integer(1, OwnerSettings.MaxTimeoutSeconds)
            ?? Math.Max(3600, 10 * interval);
        if (rekey > 0 && rekey < 2 * overlap)
            group.Refuse("rekeySeconds", $"must be 0 for never, or at least twice overlapSeconds ({overlap})");
        if (timeout < 4 * interval)
            group.Refuse("timeoutSeconds", $"must be at least four times intervalSeconds ({interval})");
        return new OwnerSettings(
            [.. members], port?.Name ?? "", cipher.Name, header, interval, overlap, rekey, timeout);
    }
}
