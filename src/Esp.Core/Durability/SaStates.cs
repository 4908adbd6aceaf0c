namespace Esp.Core;

/// <summary>Where the SAs' states come from. These last as long as the process. For the control thread.</summary>
internal unsafe class SaStates(NativeHeap heap) : IDisposable
{
    /// <summary>Beyond what the heap counts.</summary>
    public virtual long BytesInUse => 0;

    /// <summary>
    /// A state that starts at the given sequence number or after it; or as one that it continues, if any. A rekey
    /// may take room that is kept from other SAs.
    /// </summary>
    /// <exception cref="InsufficientMemoryException"/>
    /// <exception cref="IOException"/>
    public virtual SaState* Create(Sa* sa, int width, ulong sequence, SaState* continued, bool isRekey, long now) =>
        CreateInMemory(width, sequence, continued, now);

    public virtual void Free(SaState* state) => FreeInMemory(state);

    /// <summary>One that is not kept, even where the others are.</summary>
    public SaState* CreateInMemory(int width, ulong sequence, SaState* continued, long now)
    {
        var state = (SaState*)heap.Allocate(sizeof(SaState) + ReplayWindow.BytesFor(width));
        Start(state, width, sequence, continued, now);
        state->Reserved = ulong.MaxValue;
        return state;
    }

    public void FreeInMemory(SaState* state) =>
        heap.Free(state, sizeof(SaState) + ReplayWindow.BytesFor(state->Window.Width));

    /// <summary>Makes new states ready for use.</summary>
    /// <exception cref="IOException"/>
    public virtual void Prepare(long now)
    {
    }

    /// <summary>Call once the first SAs are installed, before any packet.</summary>
    /// <exception cref="IOException"/>
    public virtual void Activate(long now)
    {
    }

    /// <summary>Call often, with the number of ESP packets that the gateway has sent.</summary>
    /// <exception cref="IOException"/>
    public virtual void Maintain(long now, ulong packetsSent)
    {
    }

    /// <summary>Call once the workers have stopped, before the SAs are freed.</summary>
    /// <exception cref="IOException"/>
    public virtual void Close(long now)
    {
    }

    public virtual void Dispose()
    {
    }

    protected static void Start(SaState* state, int width, ulong sequence, SaState* continued, long now)
    {
        (state->Sent, state->CreatedAt, state->QuietSince) = (sequence, now, now);
        if (continued != null)
        {
            *state = *continued with { References = 0 };
            sequence = continued->Window.Top;
        }
        state->Window.Start(width, sequence, (ulong*)(state + 1));
    }
}
