using System.Text.Json.Serialization;
using Esp.Sap;

namespace Esp.Control;

// These records are stored as JSON, so the names of their properties are part of the format.

/// <summary>A key in armour or PEM, which is parsed once. Printing it shows nothing.</summary>
internal sealed class KeyText(string text)
{
    public string Text => text;

    [JsonIgnore]
    public SapKey Key => field ??= SapKey.Read(text);
}

/// <param name="SendsFrom">The unprotected address of its gateway, if it may send.</param>
internal sealed record GroupMember(string Name, KeyText PublicKey, Address? SendsFrom);

/// <summary>What only the gateway that owns a group is told.</summary>
internal sealed record OwnerSettings(
    GroupMember[] Members, string Port, string Algorithm, Dialect Header,
    int IntervalSeconds, int OverlapSeconds, int RekeySeconds, int TimeoutSeconds)
{
    public const int MaxMembers = 256, MaxTimeoutSeconds = 30 * 86400;
}

/// <summary>What the operator asks for. Policies come from here alone, and never from an announcement.</summary>
/// <param name="PrivateKey">The owner signs with it, and a member decrypts.</param>
/// <param name="Owner">Null for a member.</param>
internal sealed record GroupSettings(
    Address Address, Address AnnounceTo, Prefix[] Send, Prefix[] Sources, int Priority, GroupTrust Trust,
    KeyText PrivateKey, OwnerSettings? Owner)
{
    /// <summary>Before the default of other policies, so that no wide tunnel or bypass takes the group.</summary>
    public const int DefaultPriority = 500;

    public static Address UsualAnnounceTo(Address group) => Address.From(Announcing.AddressFor(group.ToIPAddress()));

    public bool IsWithin(Grant? grant) =>
        grant is null || (grant.Blocks.Contains(Address) && Send.All(grant.Blocks.Contains));
}

/// <summary>One SA of a group.</summary>
internal sealed record GroupKey(uint Spi, string Algorithm, string Key)
{
    /// <summary>Those that both encrypt and authenticate, with an IV that has room for a sender ID.</summary>
    public static readonly CipherInfo[] Ciphers =
        [CipherInfo.Of(Cipher.AesGcm16), CipherInfo.Of(Cipher.ChaCha20Poly1305), CipherInfo.Of(Cipher.AesCcm16)];

    public static readonly string CipherNames = string.Join(", ", Ciphers.Select(each => each.Name));

    public override string ToString() => Output.Spi(Spi);
}

/// <summary>The gateway that has this address may send, and puts the ID at the head of its IVs (RFC 6054).</summary>
internal sealed record GroupSender(int Id, Address Address)
{
    public const int Bits = 16, MaxId = (1 << Bits) - 1;
}

/// <summary>What an announcement says.</summary>
/// <param name="Keys">All are received. The oldest comes first.</param>
/// <param name="Sending">The SPI of the one that senders use.</param>
internal sealed record Keying(DateTimeOffset Expires, GroupKey[] Keys, uint Sending, GroupSender[] Senders)
{
    [JsonIgnore]
    public GroupKey SendingKey => Keys.Single(key => key.Spi == Sending);

    [JsonIgnore]
    public bool HasNext => Keys[^1].Spi != Sending;
}

internal enum GroupState { Waiting, Active, Rekeying, Expired, Deleted }

/// <summary>A group that this gateway owns or has joined. Immutable.</summary>
/// <param name="Blocks">The <see cref="Grant.Text"/> of the tenant that put it, whose rules bind its entries.</param>
internal sealed record Group(string Id, GroupSettings Settings, string? Blocks)
{
    /// <summary>Of the last announcement that was made or taken.</summary>
    public ulong Version { get; init; }

    /// <summary>Null while a member has no keys.</summary>
    public Keying? Keying { get; init; }

    /// <summary>Why it has none.</summary>
    public GroupState Lack { get; init; }

    /// <summary>The group's own key pair, for which announcements are encrypted.</summary>
    public KeyText? KeyPair { get; init; }

    /// <summary>A member's: the version at which it got the pair.</summary>
    public ulong KeyPairVersion { get; init; }

    /// <summary>A member's: the last packet that it took, to be judged again when its trust changes.</summary>
    public byte[]? Proof { get; init; }

    /// <summary>A member's: the fingerprint of that packet's signer.</summary>
    public string? Signer { get; init; }

    /// <summary>The owner's. No ID is given twice.</summary>
    public int LastSenderId { get; init; }

    /// <summary>The owner's: when its newest key was made.</summary>
    public DateTimeOffset KeyedAt { get; init; }

    [JsonIgnore]
    public GroupState State => Keying is null ? Lack : Keying.Keys.Length > 1 ? GroupState.Rekeying : GroupState.Active;

    /// <summary>Null unless the owner lists one of this gateway's addresses.</summary>
    public GroupSender? SenderAmong(IReadOnlyList<Port> ports) => Keying?.Senders.FirstOrDefault(sender =>
        ports.Any(port => port.Side == Side.Unprotected && port.Addresses.Any(own => own.Address == sender.Address)));
}
