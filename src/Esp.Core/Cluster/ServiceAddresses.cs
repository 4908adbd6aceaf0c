namespace Esp.Core;

internal struct HeldAddress
{
    public ServiceAddress Own;

    /// <summary>False in a free place.</summary>
    public bool IsHeld;

    /// <summary>Of its solicited-node group, as <see cref="Memberships"/> gave it.</summary>
    public ushort Membership;

    /// <summary>The housekeeper's: how often it has been announced, and when that is next due.</summary>
    public int Announced;
    public long DueAt;
}

/// <summary>The addresses of this node's service groups. The control thread writes; all may read.</summary>
internal unsafe struct ServiceAddresses
{
    public HeldAddress* Places;

    /// <summary>No place from this one on has ever been used.</summary>
    public int End;

    /// <summary>The fence's.</summary>
    public long Deadline;

    /// <summary>The housekeeper's, which sets it before it answers anything: the deadline has not passed.</summary>
    public bool IsLive;

    /// <summary>Above 0 once another station has claimed one of them.</summary>
    public int Rivals;

    public static ServiceAddresses* Create(NativeHeap heap)
    {
        ServiceAddresses* table = heap.Allocate<ServiceAddresses>();
        table->Places = heap.Allocate<HeldAddress>(ServiceAddress.Max);
        return table;
    }

    public readonly bool Answers(int port, in Address address) => IsLive && Find(port, address) != null;

    public readonly HeldAddress* Find(int port, in Address address)
    {
        for (HeldAddress* held = Places; held < Places + End; held++)
        {
            if (Volatile.Read(ref held->IsHeld) && held->Own.Port == port && held->Own.Address == address)
                return held;
        }
        return null;
    }

    /// <summary>No burst may be left that saw a free place in use.</summary>
    public void Add(in HeldAddress address)
    {
        int place = 0;
        while (place < End && Places[place].IsHeld)
            place++;
        if (place == ServiceAddress.Max)
            throw new InsufficientMemoryException($"at most {ServiceAddress.Max} service addresses can be held");
        Places[place] = address;
        Volatile.Write(ref Places[place].IsHeld, true);
        End = Math.Max(End, place + 1);
    }
}
