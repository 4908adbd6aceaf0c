namespace Esp.Core;

/// <summary>
/// Gives each outbound SA IVs of its own. An SA counts through a block that no other SA has, one step for each packet,
/// so its IVs show no more than its sequence numbers do. Any worker may take; the control thread refills and renews.
/// </summary>
/// <remarks>
/// All of an SA's position is one word, <see cref="Sa.NextIv"/>, which starts as 0 and lives only in this process. The
/// first blocks are small, because there may be millions of SAs. A busy SA goes on to large ones, because a few long
/// stretches are less likely than many short ones to meet those of a run whose ledger is lost.
/// </remarks>
internal sealed unsafe class IvSupply(IvLedger ledger)
{
    /// <summary>How many small blocks an SA uses before it asks for large ones.</summary>
    public const int SmallBlocks = 16;

    private const int SmallIndexBits = 20, LargeIndexBits = 8;

    /// <summary>The bits that count within a small block, for an SA without a sender ID.</summary>
    private const ulong SmallCounterBits = (1 << 20) - 1;

    /// <summary>Marks a position in a large block. It borrows the family's bit, which the SA implies.</summary>
    private const ulong InLargeBlock = IvSpace.SenderFamily;

    /// <summary>A wall clock that moves by this many seconds between two looks has jumped.</summary>
    private const long Jump = 2;

    private readonly Family _whole = new(IvSpace.Whole), _underSenderId = new(IvSpace.UnderSenderId);
    private long _wallSeconds;
    private int _doubts;
    private int _doubtsSettled;

    /// <summary>Whether the process may be a copy, whose IVs the original has used. None are given out then.</summary>
    public bool IsInDoubt => Volatile.Read(ref _doubts) != Volatile.Read(ref _doubtsSettled);

    /// <summary>
    /// The fast path of <see cref="TryTake"/>: takes consecutive IVs for an SA without a sender ID, unless a block
    /// might end among them. The caller has checked <see cref="IsInDoubt"/>.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public static bool TryTakeRun(Sa* sa, int count, bool isShared, out ulong first)
    {
        ulong position = Volatile.Read(ref sa->NextIv);
        first = position & ~InLargeBlock;
        if ((uint)count > ((0 - position) & SmallCounterBits))
            return false;
        if (isShared)
            return Interlocked.CompareExchange(ref sa->NextIv, position + (uint)count, position) == position;
        sa->NextIv = position + (uint)count;
        return true;
    }

    /// <summary>Takes one IV, with the SA's sender ID in it (RFC 6054 3). False if there is none to be had.</summary>
    public bool TryTake(Sa* sa, out ulong iv)
    {
        int senderBits = sa->Settings.SenderIdBits;
        Family family = senderBits == 0 ? _whole : _underSenderId;
        iv = 0;
        while (!IsInDoubt)
        {
            ulong seen = Volatile.Read(ref sa->NextIv), position = seen;
            if (family.IsAtEndOfBlock(position) && !family.TryTakeBlock(sa, out position))
                return false;
            if (Interlocked.CompareExchange(ref sa->NextIv, position + 1, seen) != seen)
                continue;
            iv = position & ~InLargeBlock;
            if (senderBits != 0)
                iv |= IvSpace.SenderFamily | ((ulong)sa->Settings.SenderId << (64 - senderBits));
            return true;
        }
        return false;
    }

    /// <summary>
    /// Call from any thread, at least twice a second, and between receiving a burst and preparing it. A machine that
    /// wakes from a snapshot finds its clock elsewhere, at once or when it is next set.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public void WatchClock(long unixSeconds)
    {
        long before = Volatile.Read(ref _wallSeconds);
        if (unixSeconds == before)
            return;
        if (before != 0 && Math.Abs(unixSeconds - before) >= Jump)
            Doubt();
        Volatile.Write(ref _wallSeconds, unixSeconds);
    }

    /// <summary>Stops all IVs until the next <see cref="Renew"/>. Call from any thread.</summary>
    public void Doubt() => Interlocked.Increment(ref _doubts);

    /// <exception cref="IOException">The ledger cannot record a range.</exception>
    public void Refill(bool forSenderIds)
    {
        _whole.Refill(ledger);
        if (forSenderIds)
            _underSenderId.Refill(ledger);
    }

    /// <summary>Gives up every IV that has been reserved, and goes on with fresh ranges.</summary>
    /// <exception cref="IOException">The ledger cannot record a range. The old ones are given up even so.</exception>
    public void Renew(SaTable sas, Rcu rcu)
    {
        int doubts = Volatile.Read(ref _doubts);
        rcu.Synchronize();
        for (int i = 0; i < sas.Ids.Capacity; i++)
        {
            var sa = (Sa*)sas.Ids.At(i);
            if (sa == null || !sa->IsOutbound)
                continue;
            sa->NextIv = 0;
            sa->IvBlocksTaken = 0;
        }
        _whole.Discard();
        _underSenderId.Discard();
        ledger.DiscardSupplied();
        try
        {
            Refill(sas.UsesSenderIds);
        }
        finally
        {
            Volatile.Write(ref _doubtsSettled, doubts);
        }
    }

    private sealed class Family(IvSpace space)
    {
        private readonly IvBlocks _small = new(space, SmallIndexBits), _large = new(space, LargeIndexBits);
        private volatile bool _wantsLarge;

        /// <summary>Also true for an SA that has had no block yet.</summary>
        public bool IsAtEndOfBlock(ulong position) =>
            (position & ((position & InLargeBlock) == 0 ? _small : _large).CounterBits) == 0;

        /// <summary>While no large block is ready, a busy SA takes a further small one.</summary>
        public bool TryTakeBlock(Sa* sa, out ulong position)
        {
            if (sa->IvBlocksTaken < SmallBlocks)
            {
                sa->IvBlocksTaken++;
            }
            else if (_large.TryTakeAtRandomPoint(out position))
            {
                position |= InLargeBlock;
                return true;
            }
            else
            {
                _wantsLarge = true;
            }
            bool isTaken = _small.TryTake(out position);
            position &= ~InLargeBlock;
            return isTaken;
        }

        public void Refill(IvLedger ledger)
        {
            _small.Refill(ledger);
            if (_wantsLarge)
                _large.Refill(ledger);
        }

        public void Discard()
        {
            _small.Discard();
            _large.Discard();
            _wantsLarge = false;
        }
    }
}
