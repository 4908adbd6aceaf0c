using System.Net;
using Esp.Sap;

namespace Esp.Control.Tests;

/// <summary>An owner and a member as values, with the packets between them.</summary>
internal static class GroupSamples
{
    public static readonly Address Address = Addresses.Parse("233.252.0.1")!.Value;
    public static readonly Address Host = Addresses.Parse("198.18.1.1")!.Value;
    public static readonly DateTimeOffset Now = DateTimeOffset.UtcNow;
    public static readonly KeyText OwnerKey = NewKey(), East = NewKey(), North = NewKey();

    public static KeyText NewKey() => new(SapKey.Generate(KeyFormat.Pgp, "sample"));

    public static GroupTrust Pinned(KeyText key, string range = "233.252.0.0/24") =>
        GroupTrust.None with { PgpKeys = [new(new(key.Key.PublicText), [Addresses.ParsePrefix(range)!.Value])] };

    public static Group Owned(KeyText? signer = null) => Renewed(Rekeying.Adopt(new Group("g", new GroupSettings(
        Address, GroupSettings.UsualAnnounceTo(Address), [new(Host, 32)], [], 500, GroupTrust.None, signer ?? OwnerKey,
        new([Member("east", East, 2), Member("north", North, 3)],
            "wan", "aes-gcm-16", Dialect.Rfc2974, 10, 30, 0, 3600)),
        null), null, Now));

    public static GroupMember Member(string name, KeyText key, int host) =>
        new(name, new(key.Key.PublicText), Addresses.Parse($"198.18.1.{host}"));

    public static Group Renewed(Group group) => Rekeying.Renew(group, Host, Now);

    public static Group WithMembers(this Group group, params GroupMember[] members) => Renewed(Rekeying.Adopt(
        group with { Settings = group.Settings with { Owner = group.Settings.Owner! with { Members = members } } },
        group.Settings.Owner, Now));

    public static Membership Joined(KeyText key, GroupTrust? trust = null) => new(
        new Group("g", new(Address, GroupSettings.UsualAnnounceTo(Address), [], [], 500,
            trust ?? Pinned(OwnerKey), key, null), null), []);

    public static SapWriter WriterOf(Group group) => new(IPAddress.Loopback)
    {
        Signer = group.Settings.PrivateKey.Key,
        IncludesCertificate = group.Settings.PrivateKey.Key.Format == KeyFormat.Cms,
        Timeout = group.Keying!.Expires,
    };

    public static byte[][] Round(Group group) =>
    [
        .. group.Settings.Owner!.Members.Select(member =>
            (WriterOf(group) with { Recipient = member.PublicKey.Key })
                .Announce(GroupSdp.OfKeyPair(group, Host, member))),
        (WriterOf(group) with { Recipient = group.KeyPair!.Key }).Announce(GroupSdp.OfKeys(group, Host)),
    ];

    public static byte[] Deletion(Group group) => WriterOf(group).Delete(GroupSdp.Origin(group, Host));

    public static Membership Hear(this Membership member, params byte[][] packets) => member.HearAt(Now, packets);

    public static Membership HearAt(this Membership member, DateTimeOffset now, params byte[][] packets) =>
        packets.Select(packet => new Admission(packet)).Aggregate(member, (before, packet) =>
            packet.Concerns(before.Group) ? packet.Judge(before, new(false), now) ?? before : before);

    public static void Refused(string cause, Func<object> step) =>
        Assert.Contains(cause, Assert.Throws<InvalidDataException>(step).Message);
}
