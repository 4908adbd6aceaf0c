using System.Security.Cryptography;
using System.Text;

namespace Esp.Control;

/// <summary>
/// The ids and connections of what an IKE daemon installs. They follow from its calls alone, so a gateway that has
/// restarted finds its entries again.
/// </summary>
internal static class IkeNames
{
    private const string Prefix = "ike-", HoldSuffix = "-held", PeerMark = "-for-";
    private const int LongestPeer = 96, DigestBytes = 6;

    /// <summary>The names can be foreseen, so a tenant could take one first and keep a tunnel's policy out.</summary>
    public static bool IsReserved(string? name) => name?.StartsWith(Prefix, StringComparison.Ordinal) == true;

    /// <summary>
    /// A reqid alone will not do: charon gives a trap's to each child that it starts, however the peer narrows it.
    /// </summary>
    public static string Connection(uint reqid, IEnumerable<Selector?> local, IEnumerable<Selector?> remote)
    {
        byte[] digest = SHA256.HashData(Encoding.UTF8.GetBytes($"{Text(local)} {Text(remote)}"));
        return $"{Prefix}{reqid}-{Convert.ToHexStringLower(digest, 0, 8)}";

        static string Text(IEnumerable<Selector?> selectors) =>
            string.Join(',', selectors.Select(selector => $"{selector}").Order(StringComparer.Ordinal));
    }

    /// <summary>It never has an SA, so each of its packets is dropped and asks for one.</summary>
    public static string Trap(uint reqid) => $"{Prefix}{reqid}-trap";

    public static string Sa(string connection, Direction direction, uint spi) =>
        $"{connection}-{Words.Directions[direction]}-{spi:x8}";

    /// <summary>A discard with the policy's selectors. The ids of all policies for them begin with its own.</summary>
    public static Policy Bare(Policy policy)
    {
        Policy bare = policy with { Action = PolicyAction.Discard, Connection = null, Priority = 0, Origin = default };
        return bare with { Id = $"{Prefix}{(ulong)Fingerprint.Of(bare):x16}-" };
    }

    /// <summary>Sorts before <see cref="InboundOnly"/>, and so takes the outbound packets.</summary>
    public static string InUse(Policy bare) => $"{bare.Id}both";

    public static string InboundOnly(Policy bare, string connection) => $"{bare.Id}in-{connection[Prefix.Length..]}";

    /// <summary>The id is all that the store has of the peer that a hold counts for.</summary>
    /// <param name="bare">The selectors.</param>
    /// <param name="peer">As <see cref="Peer"/> gives it, or null.</param>
    public static string Hold(Policy bare, string? peer) =>
        $"{bare.Id[..^1]}{(peer is null ? "" : PeerMark + peer)}{HoldSuffix}";

    public static string HoldOfDrop(Policy bare) => $"{bare.Id}drop{HoldSuffix}";

    public static bool IsHold(string id) => IsReserved(id) && id.EndsWith(HoldSuffix, StringComparison.Ordinal);

    public static string? PeerOfHold(string id) =>
        id[..^HoldSuffix.Length].Split(PeerMark, 2) is [_, var peer] ? peer : null;

    /// <summary>An identity as part of an id. One that must be changed to fit stays distinct by a digest.</summary>
    public static string Peer(string identity)
    {
        string plain = string.Concat(identity.Take(LongestPeer)
            .Select(c => char.IsAsciiLetterOrDigit(c) || " .,:=@_-+~".Contains(c) ? c : '_')).Trim();
        return plain == identity ? plain : $"{plain[..Math.Min(plain.Length, LongestPeer - (2 * DigestBytes) - 1)]}~"
            + Convert.ToHexStringLower(SHA256.HashData(Encoding.UTF8.GetBytes(identity)), 0, DigestBytes);
    }
}
