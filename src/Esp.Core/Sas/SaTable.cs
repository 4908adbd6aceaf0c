namespace Esp.Core;

/// <summary>The security association database: makes SAs, and links them where workers find them.</summary>
internal sealed unsafe class SaTable(NativeHeap heap, Rcu rcu, PortTable ports, Connections connections,
    CipherSuite ciphers, SaStates states, Offloads offloads) : EntryTable(heap, rcu)
{
    /// <summary>Each new state whose window has another width, with the one that it replaces.</summary>
    private readonly Stack<(nint, nint)> _resized = new(64);

    public SaIndex Index { get; } = new(heap, rcu, ports);

    public Memberships Memberships { get; } = new(heap, ports);

    public PacedConnections Paced { get; } = new(heap);

    /// <summary>Whether any SA so far has had a sender ID.</summary>
    public bool UsesSenderIds { get; private set; }

    /// <summary>How many SAs' keys have been freed so far.</summary>
    public long FreedKeys { get; private set; }

    /// <summary>The deadline of a cluster's <see cref="Fence"/>.</summary>
    public long FenceAt { get; set; }

    public void SetExpiry(Sa* sa, SaState* state) => Volatile.Write(ref sa->ExpiresAt, Math.Min(
        Clock.After(state->CreatedAt, sa->Settings.Hard.Seconds),
        !state->IsShared ? Clock.Never : state->IsGranted ? FenceAt : long.MinValue));

    public override Entry* Build(byte* spec, Entry* old, long now)
    {
        ref readonly SaSpec source = ref *(SaSpec*)spec;
        Index.Reserve(source.Settings);
        Sa* sa = Allocate<Sa>(source.Id, ciphers.KeySize(source.Keys));
        try
        {
            SaLayout.Fill(sa, source);
            ciphers.ExpandKey(source.Keys, source.Settings.Esn, sa->Key);
            sa->Connection = connections.Acquire(source.Connection);
            SasLike(sa)++;
            AttachState(sa, (Sa*)old, source, now);
            offloads.Attach(sa, source.Keys, Continues(sa, (Sa*)old) ? (Sa*)old : null);
            if (sa->IsOutbound)
                Paced.Acquire(sa);
            else
                Memberships.Acquire(sa);
        }
        catch
        {
            Free(&sa->Entry);
            throw;
        }
        UsesSenderIds |= source.Settings.SenderIdBits != 0;
        return &sa->Entry;
    }

    public override void Publish(Entry* entry, Entry* old, View current)
    {
        Sa* sa = (Sa*)entry, before = (Sa*)old;
        sa->HiddenIn = current;
        bool continues = Continues(sa, before);
        SetExpiry(sa, continues ? before->State : sa->State);
        if (continues && sa->State != before->State)
            _resized.Push(((nint)sa->State, (nint)before->State));
        Index.Add(sa);
        if (!sa->IsOutbound)
        {
            Memberships.Publish(sa->Membership, 1);
            return;
        }

        // An SA that is only put again keeps its place, so that it does not take over from a newer one.
        sa->Connection->NextSaNeededAt = 0;
        sa->Connection->Link(sa, continues && before->Connection == sa->Connection ? before : sa->Connection->Newest);
    }

    public override void Hide(Entry* entry, View view) => ((Sa*)entry)->HiddenIn = view;

    public override void Unpublish(Entry* entry)
    {
        var sa = (Sa*)entry;
        Index.Remove(sa);
        if (sa->IsOutbound)
            sa->Connection->Unlink(sa);
        else
            Memberships.Publish(sa->Membership, -1);
    }

    /// <summary>
    /// A closed window refuses everything, so windows are resized at the last moment before the views swap.
    /// </summary>
    public override void Flush()
    {
        Rcu.Meter.Count(_resized.Count);
        while (_resized.Count > 0)
        {
            (nint state, nint old) = _resized.Pop();
            ResizeWindow((SaState*)state, (SaState*)old);
        }
    }

    public override void Free(Entry* entry)
    {
        var sa = (Sa*)entry;
        FreedKeys++;
        offloads.Detach(sa);
        Memberships.Release(sa->Membership);
        if (Paced.Release(sa))
            Rcu.Synchronize();
        if (sa->State != null && --sa->State->References == 0)
            FreeState(sa->State);
        if (sa->Connection != null)
            SasLike(sa)--;
        connections.Release(sa->Connection);
        base.Free(entry);
    }

    public override void Settle()
    {
        base.Settle();
        Index.Settle();
        connections.Settle();
    }

    private static int WindowWidth(Sa* sa) => sa->IsOutbound ? 0 : sa->Settings.ReplayWindow;

    /// <summary>Whether the peer would take the two for one SA, so that its numbers must go on.</summary>
    private static bool Continues(Sa* sa, Sa* old) => old != null && sa->Identity == old->Identity;

    private static ref int SasLike(Sa* sa) =>
        ref sa->IsOutbound ? ref sa->Connection->OutboundSas : ref sa->Connection->InboundSas;

    /// <summary>The old window closes first, so that no number can pass both.</summary>
    private static void ResizeWindow(SaState* state, SaState* old)
    {
        int width = state->Window.Width;
        *state = *old with { References = 1 };
        Wire.Clear((byte*)(state + 1), ReplayWindow.BytesFor(width));
        state->Window.Start(width, old->Window.Close(), (ulong*)(state + 1));
    }

    private void FreeState(SaState* state)
    {
        if (state->IsShared)
            states.FreeInMemory(state);
        else
            states.Free(state);
    }

    private void AttachState(Sa* sa, Sa* old, in SaSpec spec, long now)
    {
        bool continues = Continues(sa, old);
        if (continues && WindowWidth(sa) == WindowWidth(old))
        {
            sa->State = old->State;
        }
        else if (spec.IsShared)
        {
            // A cluster keeps its SAs' counters in etcd, and what an earlier run left here counts for nothing.
            sa->State = states.CreateInMemory(WindowWidth(sa), spec.Sequence, continues ? old->State : null, now);
            (sa->State->Grant, sa->State->Reserved) = (SaState.NotGranted, 0);
        }
        else
        {
            bool isRekey = old == null
                ? SasLike(sa) is > 1 and <= SaSpec.MostInRekey
                : WindowWidth(sa) <= WindowWidth(old);
            sa->State = states.Create(sa, WindowWidth(sa), spec.Sequence, continues ? old->State : null, isRekey, now);
        }
        sa->State->References++;
        SetExpiry(sa, sa->State);
    }
}
