namespace Esp.Core;

/// <summary>One of the local prefixes of a policy that protects. It lies in that policy's memory.</summary>
internal unsafe struct ProtectedNetwork : IChained<ProtectedNetwork>
{
    public Vector128<byte> Bytes;
    public ProtectedNetwork* Next, Previous;

    /// <summary>The family and the length, as the <see cref="Shape.Id"/> of this prefix and one of length 0.</summary>
    public uint Kind;

    public static ProtectedNetwork Of(in Prefix prefix) => new()
    {
        Bytes = prefix.Network.Address.Bytes,
        Kind = Shape.IdOf(prefix.Address.Version, prefix.Length, 0),
    };

    public static ProtectedNetwork** NextOf(ProtectedNetwork* entry) => &entry->Next;

    public static ProtectedNetwork** PreviousOf(ProtectedNetwork* entry) => &entry->Previous;

    public static bool HaveOneKey(ProtectedNetwork* first, ProtectedNetwork* second) =>
        first->Kind == second->Kind && first->Bytes == second->Bytes;
}

/// <summary>
/// The networks whose traffic some connection protects, whatever its remote end. They tell one tenant's hosts from
/// another's. The control thread writes, and any worker may ask.
/// </summary>
internal sealed unsafe class ProtectedNetworks
{
    private readonly Hashing _hashing = new();
    private readonly int[] _networksOfLength = new int[2 * Shape.Lengths];

    public ProtectedNetworks(NativeHeap heap, Rcu rcu) =>
        Index = new(heap, rcu, network => _hashing.Of(network->Kind, network->Bytes));

    public ChainedIndex<ProtectedNetwork> Index { get; }

    public void Add(ProtectedNetwork* network)
    {
        Index.Add(network);
        _networksOfLength[network->Kind / Shape.Lengths]++;
    }

    public void Remove(ProtectedNetwork* network)
    {
        Index.Remove(network);
        _networksOfLength[network->Kind / Shape.Lengths]--;
    }

    /// <summary>Whether some network holds the first address and not the second.</summary>
    public bool Separates(in Address inside, in Address outside)
    {
        for (int length = inside.Bits; length > 0; length--)
        {
            if (_networksOfLength[Shape.IdOf(inside.Version, length, 0) / Shape.Lengths] == 0)
                continue;
            Prefix prefix = new(inside, length);
            if (prefix.Contains(outside))
                return false;
            if (Contains(ProtectedNetwork.Of(prefix)))
                return true;
        }
        return false;
    }

    private bool Contains(ProtectedNetwork wanted)
    {
        HashIndex<ProtectedNetwork>.Probe probe = Index.Firsts.Find(_hashing.Of(wanted.Kind, wanted.Bytes));
        for (ProtectedNetwork* network; (network = probe.Next()) != null;)
        {
            if (ProtectedNetwork.HaveOneKey(network, &wanted))
                return true;
        }
        return false;
    }
}
