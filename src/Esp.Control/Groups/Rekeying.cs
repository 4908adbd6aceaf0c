using System.Security.Cryptography;
using Esp.Sap;

namespace Esp.Control;

/// <summary>
/// The owner's steps from one state of a group to the next. A key is first only received, then sent with, and when the
/// next has taken over, only received again. <see cref="Announcer"/> says when each stage has lasted long enough.
/// </summary>
internal static class Rekeying
{
    /// <summary>For new or changed settings. Whoever is no longer a member gets no further key.</summary>
    public static Group Adopt(Group group, OwnerSettings? before, DateTimeOffset now)
    {
        OwnerSettings owner = group.Settings.Owner!;
        HashSet<string> keys = [.. owner.Members.Select(member => member.PublicKey.Key.PublicText)];
        return before is null || before.Members.Any(member => !keys.Contains(member.PublicKey.Key.PublicText))
            ? Begin(group, rollsKeyPair: true, now)
            : before.Algorithm != owner.Algorithm ? Begin(group, rollsKeyPair: false, now) : group;
    }

    /// <summary>A key that was still to come goes: nobody sends with it yet, and the wrong ones may know it.</summary>
    public static Group Begin(Group group, bool rollsKeyPair, DateTimeOffset now)
    {
        Keying? old = group.Keying;
        GroupKey[] kept = old is null ? [] : old.HasNext ? old.Keys[..^1] : old.Keys;
        CipherInfo cipher = GroupKey.Ciphers.Single(each => each.Name == group.Settings.Owner!.Algorithm);
        uint spi;
        do
            spi = (uint)RandomNumberGenerator.GetInt32(1 << 16, int.MaxValue);
        while (old?.Keys.Any(key => key.Spi == spi) == true);
        var next = new GroupKey(spi, cipher.Name,
            Convert.ToHexStringLower(RandomNumberGenerator.GetBytes(cipher.KeySizes[^1] + cipher.SaltSize)));
        KeyFormat format = group.Settings.PrivateKey.Key.Format;
        return group with
        {
            Keying = new Keying(now, [.. kept, next], old?.Sending ?? spi, old?.Senders ?? []),
            KeyPair = rollsKeyPair ? new(SapKey.Generate(format, group.Id)) : group.KeyPair,
            KeyedAt = now,
        };
    }

    /// <summary>Senders move on to the next key; or if they have, the one before it goes.</summary>
    public static Group Advance(Group group)
    {
        Keying old = group.Keying!;
        return group with
        {
            Keying = old with { Keys = old.HasNext ? old.Keys[^2..] : old.Keys[^1..], Sending = old.Keys[^1].Spi },
        };
    }

    /// <summary>Every change ends with this: a later version and time-out, and an ID for each new sender.</summary>
    /// <param name="host">The owner's own address.</param>
    public static Group Renew(Group group, Address host, DateTimeOffset now)
    {
        OwnerSettings owner = group.Settings.Owner!;
        int last = group.LastSenderId;
        GroupSender[] senders =
        [
            .. owner.Members.Select(member => member.SendsFrom).Prepend(group.Settings.Send.Length > 0 ? host : null)
                .OfType<Address>().Distinct().Select(address =>
                    Array.Find(group.Keying!.Senders, each => each.Address == address) ?? new(++last, address)),
        ];
        if (last > GroupSender.MaxId)
        {
            throw new RefusalException(
                StatusCodes.Status409Conflict, "members", "the group has used all its sender IDs; create it anew");
        }
        return group with
        {
            // By the clock, so that it still rises after a restore, or when the group is created again.
            Version = Math.Max(group.Version + 1, (ulong)now.ToUnixTimeMilliseconds()),
            Keying = group.Keying! with { Expires = now.AddSeconds(owner.TimeoutSeconds), Senders = senders },
            LastSenderId = last,
        };
    }
}
