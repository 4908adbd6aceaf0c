using Esp.Sap;

namespace Esp.Control;

/// <summary>How far one signer's announcements of one address have come. It outlasts the membership.</summary>
/// <param name="IsClosed">Whether this version itself is over, as after a deletion.</param>
/// <param name="Until">By then all that it keeps out has timed out.</param>
internal sealed record Mark(ulong Version, bool IsClosed, DateTimeOffset Until);

/// <summary>A member's state, with the marks of its address by the signers' fingerprints.</summary>
internal sealed record Membership(Group Group, Dictionary<string, Mark> Marks);

/// <summary>Decides what one packet means for a member. It changes nothing itself.</summary>
internal sealed class Admission
{
    private readonly ReadOnlyMemory<byte> _datagram;
    private readonly SapPacket _packet;
    private readonly List<string> _recipients;
    private readonly Sdp? _openDeletion;

    /// <summary>Without any cryptography.</summary>
    /// <exception cref="InvalidDataException"/>
    public Admission(ReadOnlyMemory<byte> datagram)
    {
        (_datagram, _packet) = (datagram, SapPacket.Parse(datagram));
        _recipients = Privacy.Of(_packet)?.RecipientIds() ?? [];
        if (_packet is { IsDeletion: true, IsEncrypted: false })
            _openDeletion = new Sdp(Payload.Decode(_packet.Body, _packet.IsCompressed));
    }

    /// <summary>One that is not costs nothing to refuse.</summary>
    public bool IsSigned => _packet.Authentication is not null;

    /// <summary>For changed settings: keys stay only if the new trust would have taken them.</summary>
    public static Group Review(Group group, Legacy legacy, DateTimeOffset now)
    {
        try
        {
            if (group.Proof is not null)
            {
                group.Settings.Trust.Vouch(SapPacket.Parse(group.Proof), group.Settings.Address, legacy, now);
                // The key pair may be from a signer that is no longer trusted. Its version must not keep the next out.
                return group with { KeyPairVersion = 0 };
            }
        }
        catch (InvalidDataException)
        {
            // It starts afresh, but for its marks.
        }
        return new Group(group.Id, group.Settings, group.Blocks);
    }

    /// <summary>Cheap. An announcement in the clear concerns nobody, whoever has signed it.</summary>
    public bool Concerns(Group group) => _openDeletion is null
        ? KeysOf(group).Any(key => _recipients.Any(key.Ids.Contains))
        : _openDeletion.Origin.Id == GroupSdp.SessionId(group.Settings.Address);

    /// <summary>Null for a repeat, and for what is about another group.</summary>
    /// <exception cref="InvalidDataException"/>
    public Membership? Judge(Membership member, Legacy legacy, DateTimeOffset now)
    {
        (Group group, Address address) = (member.Group, member.Group.Settings.Address);
        // The signature comes first, so that a stranger learns nothing from how decryption fails.
        Speaker speaker = group.Settings.Trust.Vouch(_packet, address, legacy, now);
        Sdp sdp = _openDeletion ?? new Sdp(new SapReader(legacy) { Keys = KeysOf(group) }.Open(_packet)
            ?? throw new InvalidDataException("it is encrypted for another key"));
        if (_packet.IsDeletion ? sdp.Origin.Id != GroupSdp.SessionId(address) : !GroupSdp.IsAbout(sdp, address))
            return null;
        DateTimeOffset timeout = _packet.TimeoutNear(now) ?? now;
        if (_packet.IsEncrypted && timeout <= now)
            throw new InvalidDataException("its time-out has passed: it is a replay, or a clock is wrong");

        ulong version = sdp.Origin.Version;
        Mark? mark = member.Marks.GetValueOrDefault(speaker.Fingerprint);
        if (version < group.Version || version < group.KeyPairVersion || version < mark?.Version)
            throw new InvalidDataException("it is older than one that was taken before");
        if (version == mark?.Version && mark.IsClosed)
            return _packet.IsDeletion ? null : throw new InvalidDataException("its version was deleted");
        if (!_packet.IsDeletion && GroupSdp.ReadKeyPair(sdp) is { } pair)
        {
            return version == group.KeyPairVersion || pair.Text == group.KeyPair?.Text ? null
                : member with { Group = group with { KeyPair = pair, KeyPairVersion = version } };
        }
        if (!_packet.IsDeletion && version == group.Version && group.Proof is not null)
            return null;

        Dictionary<string, Mark> marks = new(member.Marks);
        // Once another signer has taken over, the last word of the one before is not to be taken again either.
        if (group.Signer is not null && marks.TryGetValue(group.Signer, out Mark? former))
            marks[group.Signer] = former with { IsClosed = true };
        DateTimeOffset until = timeout.AddSeconds(OwnerSettings.MaxTimeoutSeconds);
        marks[speaker.Fingerprint] = new Mark(version, _packet.IsDeletion, mark?.Until > until ? mark.Until : until);
        group = group with { Version = version, Proof = _datagram.ToArray(), Signer = speaker.Fingerprint };
        DateTimeOffset expires = timeout < speaker.NotAfter ? timeout : speaker.NotAfter;
        return new Membership(Marks: marks, Group: _packet.IsDeletion
            ? group with { Keying = null, KeyPair = null, Lack = GroupState.Deleted }
            : group with { Keying = GroupSdp.ReadKeys(sdp, address, expires) });
    }

    private static SapKey[] KeysOf(Group group) =>
        group.KeyPair is null ? [group.Settings.PrivateKey.Key] : [group.Settings.PrivateKey.Key, group.KeyPair.Key];
}
