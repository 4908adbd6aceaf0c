namespace Esp.Control;

/// <summary>Counts pairs of prefixes for each peer, and forgets a peer that has none.</summary>
internal sealed class PairsByPeer
{
    private readonly Dictionary<string, long> _pairs = [];

    public long this[string peer] => _pairs.GetValueOrDefault(peer);

    /// <param name="peer">Null counts for nobody.</param>
    /// <param name="pairs">Negative to take away.</param>
    public void Add(string? peer, long pairs)
    {
        if (peer is not null && (_pairs[peer] = this[peer] + pairs) == 0)
            _pairs.Remove(peer);
    }
}
