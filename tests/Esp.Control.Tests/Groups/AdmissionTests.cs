using System.Security.Cryptography;
using System.Text;
using Esp.Certificates;
using Esp.Sap;
using static Esp.Control.Tests.GroupSamples;

namespace Esp.Control.Tests;

/// <summary>What a member takes, and what it does not.</summary>
public sealed class AdmissionTests
{
    private readonly Group _owner = Owned();

    [Fact]
    public void One_round_is_enough_for_a_member_and_nothing_for_a_stranger()
    {
        Membership member = Joined(North).Hear(Round(_owner));

        Assert.Equal(_owner.Keying!.Keys, member.Group.Keying!.Keys);
        Assert.Same(member, member.Hear(Round(_owner)));
        Assert.DoesNotContain(Round(_owner), packet => new Admission(packet).Concerns(Joined(NewKey()).Group));
    }

    [Fact]
    public void A_key_is_taken_only_if_it_is_signed_and_encrypted()
    {
        (Membership member, Payload keys) = (Joined(East), GroupSdp.OfKeys(_owner, Host));
        SapWriter direct = WriterOf(_owner) with { Recipient = East.Key };

        Assert.Null(member.Hear(WriterOf(_owner).Announce(keys)).Group.Keying);
        Refused("not signed", () => member.Hear((direct with { Signer = null }).Announce(keys)));
        Refused("not trusted", () =>
            member.Hear((direct with { Signer = North.Key, IncludesCertificate = true }).Announce(keys)));
        Refused("allowLegacyAlgorithms", () =>
            member.Hear((direct with { Choice = new(new(true), true) }).Announce(keys)));
        Refused("not pinned", () => Joined(East, Pinned(OwnerKey, "233.252.0.2")).Hear(direct.Announce(keys)));
        Assert.NotNull(member.Hear((direct with { Dialect = Dialect.Draft }).Announce(keys)).Group.Keying);
    }

    [Theory]
    [InlineData("233.252.0.1/", "233.252.0.2/", null), InlineData("aes-gcm-16", "aes-gmac", "a=esp-sa lines")]
    [InlineData("sender:2", "sender:3", "one sender ID to two")]
    [InlineData("esp-send:0x", "esp-send:0x1", "a=esp-send lines")]
    [InlineData("esp-group:1", "esp-group:2", "later esp")]
    public void Even_a_trusted_signer_is_held_to_the_address_and_the_format(string right, string wrong, string? cause)
    {
        byte[] packet = (WriterOf(_owner) with { Recipient = East.Key })
            .Announce(Payload.OfSdp(GroupSdp.OfKeys(_owner, Host).Text.Replace(right, wrong)));

        if (cause is null)
            Assert.Null(Joined(East).Hear(packet).Group.Keying);
        else
            Refused(cause, () => Joined(East).Hear(packet));
    }

    [Fact]
    public void What_is_older_deleted_or_timed_out_is_refused_after_leaving_and_joining_too()
    {
        Group later = Renewed(Rekeying.Begin(_owner, rollsKeyPair: false, Now));
        Membership member = Joined(East).Hear(Round(later)), deleted = member.Hear(Deletion(later));
        Membership again = Joined(East) with { Marks = member.Marks };

        Refused("older", () => member.Hear(Round(_owner)[^1]));
        Refused("older", () => member.Hear(Deletion(_owner)));
        Refused("older", () => Joined(East).Hear(Round(later)[0], Deletion(_owner)));
        Refused("older", () => again.Hear(Round(_owner)));
        Assert.Equal(GroupState.Rekeying, again.Hear(Round(later)).Group.State);
        Assert.Equal(GroupState.Deleted, deleted.Group.State);
        Refused("deleted", () => (Joined(East) with { Marks = deleted.Marks }).Hear(Round(later)));
        Assert.NotNull(deleted.Hear(Round(Renewed(later))).Group.Keying);
        Refused("time-out has passed", () => Joined(East).HearAt(Now.AddHours(2), Round(later)));
    }

    [Fact]
    public void The_key_pair_of_a_signer_that_is_no_longer_trusted_does_not_keep_the_owner_out()
    {
        KeyText revoked = NewKey();
        GroupTrust both = GroupTrust.None with { PgpKeys = [.. Pinned(OwnerKey).PgpKeys, .. Pinned(revoked).PgpKeys] };
        // Only its key pair comes, so the keys in use are still the owner's and pass the review.
        Membership member = Joined(East, both).Hear(Round(_owner))
            .Hear(Round(Owned(revoked) with { Version = long.MaxValue })[0]);
        Group rekeyed = Renewed(Rekeying.Begin(_owner, rollsKeyPair: false, Now));
        Refused("older", () => member.Hear(Round(rekeyed)));

        Group reviewed = Admission.Review(
            member.Group with { Settings = member.Group.Settings with { Trust = Pinned(OwnerKey) } }, new(false), Now);

        Assert.Equal(_owner.Keying!.Keys, reviewed.Keying!.Keys);
        Assert.Equal(rekeyed.Keying!.Keys, (member with { Group = reviewed }).Hear(Round(rekeyed)).Group.Keying!.Keys);
    }

    [Fact]
    public void A_deletion_of_one_group_does_not_serve_for_another()
    {
        Membership member = Joined(East).Hear(Round(_owner));
        GroupSettings elsewhere = _owner.Settings with { Address = Addresses.Parse("233.252.0.2")!.Value };
        Group other = Renewed(_owner with { Settings = elsewhere });

        Assert.Same(member, member.Hear(Deletion(other)));
        Refused("signature is wrong", () =>
            member.Hear(Encoding.Latin1.GetBytes(Encoding.Latin1.GetString(Deletion(other))
            .Replace(GroupSdp.SessionId(other.Settings.Address), GroupSdp.SessionId(_owner.Settings.Address)))));
    }

    [Fact]
    public void A_member_that_is_shut_out_during_a_rekey_knows_no_key_that_is_yet_to_be_used()
    {
        Group during = Renewed(Rekeying.Begin(_owner, rollsKeyPair: false, Now));
        Group after = during.WithMembers(Member("east", East, 2));
        Membership north = Joined(North).Hear(Round(during)), east = Joined(East).Hear(Round(during));

        Assert.Same(north, north.Hear(Round(after)));
        Assert.Equal(after.Keying!.Keys, east.Hear(Round(after)).Group.Keying!.Keys);
        Assert.Equal([_owner.Keying!.SendingKey], north.Group.Keying!.Keys.Intersect(after.Keying.Keys));
    }

    [Theory]
    [InlineData("233.252.0.0/24", "tenant", null), InlineData("233.252.1.0/24", "tenant", "no block that covers")]
    [InlineData("233.252.0.0/24", "monitor", "is a monitor")]
    public void A_certificate_speaks_for_its_blocks_until_it_is_revoked(string blocks, string role, string? cause)
    {
        using ECDsa rootKey = SigningKey.Create(), key = SigningKey.Create();
        var order = new Order(CertificateKind.Authority, "ca", Now.AddHours(-1), Now.AddMinutes(30))
        {
            Holdings = [new(Family.Ipv4, [Family.Ipv4.Whole])],
        };
        var authority = new Authority([Authority.IssueRoot(order, rootKey)], rootKey);
        Certificate leaf = authority.Issue(order with
        {
            Kind = CertificateKind.Client,
            Name = "owner",
            Role = Roles.Parse(role),
            Holdings = [new(Family.Ipv4, [IpResources.ToBlock(Addresses.ParsePrefix(blocks)!.Value)])],
        }, key);
        byte[][] round = Round(Owned(new(Text("CERTIFICATE", leaf.Encoded) + key.ExportPkcs8PrivateKeyPem())));
        string anchor = Text("CERTIFICATE", authority.Own.Encoded);
        Membership waiting = Joined(East, new([], anchor, null, null));
        if (cause is not null)
        {
            Refused(cause, () => waiting.Hear(round));
            return;
        }

        Group group = waiting.Hear(round).Group;
        var revoked = new GroupTrust([], anchor, null,
            Text(RevocationList.PemLabel,
                authority.Revoke(null, [leaf.Serial], Now.AddMinutes(-1), Now.AddDays(1)).Encoded));
        Assert.Equal(leaf.NotAfter, group.Keying!.Expires);
        Assert.Equal(group with { KeyPairVersion = 0 }, Admission.Review(group, new(false), Now));
        group = group with { Settings = group.Settings with { Trust = revoked } };
        Assert.Null(Admission.Review(group, new(false), Now).Keying);
        Refused("is revoked", () => Joined(East, revoked).Hear(round));

        static string Text(string label, ReadOnlyMemory<byte> der) => Encoding.ASCII.GetString(Pem.Write(label, [der]));
    }

    [Fact]
    public void A_listener_shows_no_key()
    {
        string shown = string.Join('\n',
            new[] { GroupSdp.OfKeys(_owner, Host), GroupSdp.OfKeyPair(_owner, Host, Member("east", East, 2)) }
            .SelectMany(payload => new Sdp(payload).Lines).Append("k=clear:secret").Select(GroupSdp.WithoutKeys));

        Assert.Equal(3, shown.AsSpan().Count("(hidden)"));
        Assert.DoesNotMatch("[0-9a-zA-Z]{20}|secret", shown);
    }
}
