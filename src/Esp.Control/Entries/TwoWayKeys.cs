using System.Runtime.InteropServices;
using System.Security.Cryptography;

namespace Esp.Control;

/// <summary>
/// Finds SAs whose SPI and key are also those of an SA in the other direction. ESP does not authenticate a packet's
/// addresses, so whoever sends the gateway's own packet back has it taken for the peer's, and moves the window.
/// </summary>
internal sealed class TwoWayKeys
{
    private const int MostWarnings = 10;

    /// <summary>Holds an <see cref="Sa"/>, or a set of them where several share a slot, which is rare.</summary>
    private readonly Dictionary<Slot, object> _sas = [];

    public void Add(Sa sa)
    {
        if (IsOfGroup(sa))
            return;
        ref object? held = ref CollectionsMarshal.GetValueRefOrAddDefault(_sas, SlotOf(sa), out _);
        if (held is Sa first)
            held = new HashSet<Sa>(ReferenceEqualityComparer.Instance) { first };
        (held as HashSet<Sa>)?.Add(sa);
        held ??= sa;
    }

    public void Remove(Sa sa)
    {
        if (IsOfGroup(sa))
            return;
        Slot slot = SlotOf(sa);
        if (_sas[slot] is not HashSet<Sa> several || (several.Remove(sa) && several.Count == 0))
            _sas.Remove(slot);
    }

    /// <summary>One line for each such key among the entries, up to ten, and then a count of the rest.</summary>
    /// <param name="entries">Entries that are in the tables.</param>
    /// <param name="reach">What the reader may know of; null for all.</param>
    public List<string> Warnings(IEnumerable<Entry?> entries, Reach? reach = null)
    {
        List<string> warnings = [];
        HashSet<Slot> seen = [];
        int count = 0;
        foreach (Sa sa in entries.OfType<Sa>().Where(sa => !IsOfGroup(sa)))
        {
            Slot own = SlotOf(sa), opposite = own with { IsOutbound = !own.IsOutbound };
            if (!_sas.TryGetValue(opposite, out object? held) || !seen.Add(own with { IsOutbound = true }))
                continue;
            Sa? twin = (held as IEnumerable<Sa> ?? [(Sa)held])
                .FirstOrDefault(other => reach?.Holds(other) != false && HaveOneKey(sa, other));
            if (twin is not null && ++count <= MostWarnings)
                warnings.Add(own.IsOutbound ? Describe(sa, twin) : Describe(twin, sa));
        }
        if (count > MostWarnings)
            warnings.Add($"{count - MostWarnings:N0} more pairs of SAs have one SPI and key in both directions");
        return warnings;
    }

    /// <summary>All members of a group send and receive under one SPI and key (RFC 5374, RFC 6054).</summary>
    private static bool IsOfGroup(Sa sa) => sa.Settings.Destination.IsMulticast || sa.Settings.SenderIdBits > 0;

    /// <summary>The window moves once the ICV is right, whatever the cipher then makes of the packet.</summary>
    private static ReadOnlySpan<byte> DecidingKey(in KeyMaterial keys) =>
        keys.IntegrityKey.IsEmpty ? keys.KeyAndSalt : keys.IntegrityKey;

    private static bool HaveOneKey(Sa one, Sa other)
    {
        KeyMaterial first = one.Keys, second = other.Keys;
        return CryptographicOperations.FixedTimeEquals(DecidingKey(first), DecidingKey(second));
    }

    private static Slot SlotOf(Sa sa)
    {
        KeyMaterial keys = sa.Keys;
        HashCode hash = default;
        hash.AddBytes(DecidingKey(keys));
        return new Slot(sa.Settings.Spi, hash.ToHashCode(), sa.Settings.Direction == Direction.Out);
    }

    private static string Describe(Sa outbound, Sa inbound) =>
        $"the SAs \"{SafeText.Show(outbound.Id)}\" and \"{SafeText.Show(inbound.Id)}\" have one SPI and key in both"
        + " directions, so anybody can send the gateway's packets back and have the peer's dropped as replays;"
        + " give each direction a key of its own";

    /// <param name="KeyHash">It has a seed that is random for each process.</param>
    private readonly record struct Slot(uint Spi, int KeyHash, bool IsOutbound);
}
