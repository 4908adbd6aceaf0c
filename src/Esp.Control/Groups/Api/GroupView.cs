using System.ComponentModel;
using System.Security.Cryptography;
using System.Text.Json;
using Esp.Sap;

namespace Esp.Control;

internal sealed record GroupMemberView(
    [property: Description("Letters, digits, '.', '-' and '_'.")] string Name,
    [property: Description("A PGP key in armour, or a certificate in PEM.")] string PublicKey,
    [property: Description("The unprotected address of its gateway, if it may send.")] string? SendsFrom = null,
    [property: ReadOnly(true)] int? SenderId = null);

internal sealed record PinnedKeyView(
    [property: Description("In armour.")] string PublicKey,
    [property: Description("The groups for which it may speak; by default, this one.")] string[]? Ranges = null);

[Description("Whose signature counts.")]
internal sealed record GroupTrustView(
    PinnedKeyView[]? PgpKeys = null,
    [property: Description("PEM. A signer's RFC 3779 blocks must cover the group.")] string? Authorities = null,
    [property: Description("PEM: intermediates, and signers that do not send theirs.")] string? Certificates = null,
    [property: Description("PEM.")] string? Crls = null);

internal sealed record GroupKeyView(string Spi, string Algorithm,
    [property: Description("old, current or next.")] string Use);

[Description("A multicast group that this gateway owns or has joined.")]
internal sealed record GroupView
{
    public static readonly Vocabulary<GroupState> States = new("waiting", "active", "rekeying", "expired", "deleted");
    public static readonly Vocabulary<Dialect> Headers = new("rfc2974", "draft");

    public string? Id { get; init; }

    [Description("owner or member.")]
    public required string Role { get; init; }

    public required string Address { get; init; }

    [Description("The SAP address; by default that of the group's scope.")]
    public string? AnnounceTo { get; init; }

    [Description("The networks behind this gateway that send to the group.")]
    public string[]? Send { get; init; }

    [Description("The hosts from which the group is received: all by default, and none if empty.")]
    public string[]? Sources { get; init; }

    [Description("Of its policies.")]
    public int? Priority { get; init; }

    public GroupTrustView? Trust { get; init; }

    [PasswordPropertyText]
    [Description("Armour, or PEM with the certificate. Left out, it stays as it is, or is made for a new group.")]
    public string? PrivateKey { get; init; }

    [Description("For the owner, like the fields up to timeoutSeconds.")]
    public GroupMemberView[]? Members { get; init; }

    public string? Port { get; init; }

    public string? Algorithm { get; init; }

    [Description("rfc2974 or draft.")]
    public string? Header { get; init; }

    public int? IntervalSeconds { get; init; }

    public int? OverlapSeconds { get; init; }

    public int? RekeySeconds { get; init; }

    public int? TimeoutSeconds { get; init; }

    [ReadOnly(true), Description("The public part of privateKey.")]
    public string? PublicKey { get; init; }

    [ReadOnly(true), Description("waiting, active, rekeying, expired or deleted.")]
    public string? State { get; init; }

    [ReadOnly(true), Description("Of the last announcement that was made or taken.")]
    public ulong? Version { get; init; }

    [ReadOnly(true), Description("The fingerprint of that announcement's signer.")]
    public string? Signer { get; init; }

    [ReadOnly(true), Description("The fingerprint of the group's key pair.")]
    public string? KeyPair { get; init; }

    [ReadOnly(true), Description("When the keys go, unless a newer announcement comes.")]
    public DateTime? Expires { get; init; }

    [ReadOnly(true)]
    public GroupKeyView[]? Sas { get; init; }

    [ReadOnly(true), Description("Absent unless the owner lets this gateway send.")]
    public int? SenderId { get; init; }

    [ReadOnly(true), Description("Packets for this member's keys that it has refused since the start.")]
    public long? Refusals { get; init; }

    [ReadOnly(true)]
    public string? LastRefusal { get; init; }

    [ReadOnly(true), Description("What keeps the group from working as asked.")]
    public string? Problem { get; init; }

    public static GroupView From(Group group, GroupHealth.Report health, IReadOnlyList<Port> ports)
    {
        (Keying? keying, bool isOwner) = (group.Keying, group.Settings.Owner is not null);
        GroupView view = OfSettings(group.Settings);
        int sending = keying is null ? 0 : Array.IndexOf(keying.Keys, keying.SendingKey);
        return view with
        {
            Id = group.Id,
            Members = view.Members?.Select(member => member with
            {
                SenderId = keying?.Senders.FirstOrDefault(each => $"{each.Address}" == member.SendsFrom)?.Id,
            }).ToArray(),
            State = States[group.State],
            Version = group.Version,
            Signer = isOwner ? group.Settings.PrivateKey.Key.Fingerprint : group.Signer,
            KeyPair = group.KeyPair?.Key.Fingerprint,
            Expires = keying is null ? null : DateTime.UnixEpoch.AddSeconds(keying.Expires.ToUnixTimeSeconds()),
            Sas = [.. (keying?.Keys ?? []).Select((key, at) =>
                new GroupKeyView($"{key}", key.Algorithm, at < sending ? "old" : at == sending ? "current" : "next"))],
            SenderId = group.SenderAmong(ports)?.Id,
            Refusals = isOwner ? null : health.Refusals,
            LastRefusal = health.LastRefusal,
            Problem = health.Problem ?? (isOwner ? GroupReader.FaultOfSigner(group.Settings)
                : keying is not null && group.Settings.Send.Length > 0 && group.SenderAmong(ports) is null
                    ? "the owner lists no address of this gateway as a sender, so what it would send is dropped"
                    : null),
        };
    }

    /// <summary>The ETag, with its quotation marks. It follows the settings, and not the SAs.</summary>
    public static string TagOf(GroupSettings settings) => $"\"{Convert.ToHexStringLower(
        SHA256.HashData(JsonSerializer.SerializeToUtf8Bytes(OfSettings(settings), Output.Json)), 0, 12)}\"";

    private static GroupView OfSettings(GroupSettings settings) => new()
    {
        Role = settings.Owner is null ? "member" : "owner",
        Address = $"{settings.Address}",
        AnnounceTo = $"{settings.AnnounceTo}",
        Send = Texts(settings.Send),
        Sources = Texts(settings.Sources),
        Priority = settings.Priority,
        Trust = new([.. settings.Trust.PgpKeys.Select(each =>
            new PinnedKeyView(each.PublicKey.Text, Texts(each.Ranges)))],
            settings.Trust.Authorities, settings.Trust.Certificates, settings.Trust.Crls),
        PublicKey = settings.PrivateKey.Key.PublicText,
        Members = settings.Owner?.Members
            .Select(each => new GroupMemberView(each.Name, each.PublicKey.Text, each.SendsFrom?.ToString())).ToArray(),
        Port = settings.Owner?.Port,
        Algorithm = settings.Owner?.Algorithm,
        Header = settings.Owner is { } owner ? Headers[owner.Header] : null,
        IntervalSeconds = settings.Owner?.IntervalSeconds,
        OverlapSeconds = settings.Owner?.OverlapSeconds,
        RekeySeconds = settings.Owner?.RekeySeconds,
        TimeoutSeconds = settings.Owner?.TimeoutSeconds,
    };

    private static string[] Texts(Prefix[] prefixes) => [.. prefixes.Select(prefix => $"{prefix}")];
}
