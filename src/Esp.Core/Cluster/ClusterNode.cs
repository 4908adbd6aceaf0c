namespace Esp.Core;

/// <summary>
/// The dataplane's part in a cluster. A shared SA works only under a grant and before the fence's deadline, which is
/// written into <see cref="Sa.ExpiresAt"/>: so workers enforce it at no cost, whatever becomes of any other thread.
/// Nothing of it is stored, so a new dataplane starts with no rights. For the control thread.
/// </summary>
internal sealed unsafe class ClusterNode(Gateway gateway, IvLedger ledger)
{
    /// <summary>The smallest reserve of sequence numbers, and so what a crash costs a quiet SA.</summary>
    public const ulong LeastAhead = 1 << 22;

    private long _session;
    private ulong _packetsSeen;

    private ServiceAddresses* Addresses => gateway.Ports.Service;

    /// <summary>Says whether another station has claimed a held address since the last call.</summary>
    public bool SetFence(Fence fence)
    {
        bool isNew = fence.Session != _session;
        if (isNew)
            SetAddresses([]);
        (_session, gateway.Sas.FenceAt) = (fence.Session, fence.Deadline);
        Volatile.Write(ref Addresses->Deadline, fence.Deadline);
        for (int position = 0; TryNextGranted(ref position, out Sa* sa);)
        {
            if (isNew)
                sa->State->Grant = SaState.NotGranted;
            gateway.Sas.SetExpiry(sa, sa->State);
        }

        // A worker that hangs in a burst also keeps this from being answered, and so the lease from being renewed.
        gateway.Rcu.Synchronize();
        return Interlocked.Exchange(ref Addresses->Rivals, 0) != 0;
    }

    /// <summary>Replaces the addresses that the node answers for. New ones are announced.</summary>
    public void SetAddresses(ReadOnlySpan<ServiceAddress> wanted)
    {
        Memberships memberships = gateway.Sas.Memberships;
        for (HeldAddress* held = Addresses->Places; held < Addresses->Places + Addresses->End; held++)
        {
            if (!held->IsHeld || IsAmong(held->Own, wanted))
                continue;
            Volatile.Write(ref held->IsHeld, false);
            memberships.Publish(held->Membership, -1);
            memberships.Release(held->Membership);
        }
        gateway.Rcu.Synchronize();
        foreach (ServiceAddress own in wanted)
        {
            if (Addresses->Find(own.Port, own.Address) != null)
                continue;
            ushort membership = own.Address.Version == 6
                ? memberships.Acquire(NeighborDiscovery.SolicitedNodeGroup(own.Address), default, own.Port)
                : default;
            memberships.Publish(membership, 1);
            gateway.Ports.Filter.Add(own.Address);
            Addresses->Add(new HeldAddress { Own = own, Membership = membership });
        }
    }

    /// <summary>Hands ranges to the workers, and says how many they still lack.</summary>
    public IvNeed SupplyIvs(ReadOnlySpan<ulong> ranges)
    {
        ledger.Supply(ranges);
        gateway.RefillIvs();
        return ledger.Need;
    }

    /// <summary>Appends the exact usage of each SA that is stopped.</summary>
    public void Apply(ReadOnlySpan<SaGrant> grants, long now, NativeList<byte> usages)
    {
        foreach (ref readonly SaGrant grant in grants)
        {
            Sa* sa = Find(grant);
            if (sa == null)
                continue;
            if (grant.Step == GrantStep.Start)
                Start(sa, grant, now);
            else if (grant.Step == GrantStep.Extend)
                Volatile.Write(ref sa->State->Reserved, grant.Reserved);
            else
                Volatile.Write(ref sa->ExpiresAt, long.MinValue);
        }

        // Only once no burst is left that saw it running do an SA's counters stand still.
        gateway.Rcu.Synchronize();
        foreach (ref readonly SaGrant grant in grants)
        {
            Sa* sa = grant.Step == GrantStep.Stop ? Find(grant) : null;
            if (sa == null)
                continue;
            Append(usages, UsageOf(sa));
            sa->State->Grant = SaState.NotGranted;
        }
    }

    /// <summary>Appends the usage of the SAs that have moved on since they were last listed.</summary>
    /// <param name="isCheckpoint">If not, it lists nothing while no reserve can be near its end.</param>
    /// <param name="usages">Takes <see cref="SaUsage"/>s.</param>
    public void TakeUsage(bool isCheckpoint, NativeList<byte> usages)
    {
        ulong sent = 0;
        foreach (Pipeline pipeline in gateway.Pipelines)
            sent += pipeline.Counters->Encrypted + pipeline.Counters->DummiesSent;
        if (!isCheckpoint && sent - _packetsSeen < LeastAhead / 8)
            return;
        _packetsSeen = sent;
        for (int position = 0; TryNextGranted(ref position, out Sa* sa);)
        {
            SaUsage usage = UsageOf(sa);
            if (sa->State->ListedAs != MarkOf(usage))
                Append(usages, usage);
            sa->State->ListedAs = MarkOf(usage);
        }
    }

    private static bool IsAmong(in ServiceAddress own, ReadOnlySpan<ServiceAddress> list)
    {
        foreach (ref readonly ServiceAddress other in list)
        {
            if (other.Port == own.Port && other.Address == own.Address)
                return true;
        }
        return false;
    }

    private static SaUsage UsageOf(Sa* sa) =>
        new(sa->State->Grant, SaMonitor.SequenceOf(sa), sa->State->Packets, sa->State->Bytes);

    private static uint MarkOf(in SaUsage usage) => (uint)(usage.Sequence + usage.Packets);

    private static void Append(NativeList<byte> usages, in SaUsage usage) =>
        Unsafe.WriteUnaligned(usages.Extend(sizeof(SaUsage)), usage);

    /// <summary>An SA that was deleted and put again has a new state, which no earlier grant may extend.</summary>
    private Sa* Find(in SaGrant grant)
    {
        var sa = (Sa*)gateway.Sas.Find(grant.Id);
        return sa != null && sa->Identity == SaLayout.SharedIdentity(grant.Identity)
            && sa->State->Grant == (grant.Step == GrantStep.Start ? SaState.NotGranted : grant.Number) ? sa : null;
    }

    /// <summary>What this node has seen for itself is never set back.</summary>
    private void Start(Sa* sa, in SaGrant grant, long now)
    {
        SaState* state = sa->State;
        ulong sequence = Math.Max(grant.Sequence, SaMonitor.SequenceOf(sa));
        int width = state->Window.Width;
        Wire.Clear((byte*)(state + 1), ReplayWindow.BytesFor(width));
        state->Window.Start(width, sequence, (ulong*)(state + 1));
        (state->Sent, state->Reserved) = (sequence, grant.Reserved);
        (state->Packets, state->Bytes) = (Math.Max(state->Packets, grant.Packets), Math.Max(state->Bytes, grant.Bytes));
        state->CreatedAt = now - (Math.Clamp(grant.AgeSeconds, 0, uint.MaxValue) * Clock.Second);
        (state->Grant, state->ListedAs) = (grant.Number, MarkOf(new(0, grant.Sequence, grant.Packets, 0)));
        gateway.Sas.SetExpiry(sa, state);
    }

    private bool TryNextGranted(ref int position, out Sa* sa)
    {
        HashIndex<Entry> sas = gateway.Sas.Ids;
        while (position < sas.Capacity)
        {
            sa = (Sa*)sas.At(position++);
            if (sa != null && sa->State->IsGranted)
                return true;
        }
        sa = null;
        return false;
    }
}
