namespace Esp.Core.Tests;

public sealed unsafe class IvSupplyTests : IDisposable
{
    private const int SmallBlock = 1 << 20;

    private readonly IvLedger _ledger = new();
    private readonly Sa* _sas = (Sa*)NativeMemory.AllocZeroed(2, (nuint)sizeof(Sa));

    public void Dispose()
    {
        NativeMemory.Free(_sas);
        _ledger.Dispose();
    }

    [Fact]
    public void Each_block_of_each_range_comes_once_whoever_takes_it()
    {
        IvSpace space = IvSpace.Whole;
        IvBlocks blocks = new(space, indexBits: 8);
        Assert.False(blocks.TryTake(out _));
        List<ulong>[] taken = [[], [], []];
        int left = 100 * 256;
        Thread[] workers = [.. taken.Select(own => new Thread(() =>
        {
            while (Interlocked.Decrement(ref left) >= 0)
            {
                ulong first;
                while (!blocks.TryTake(out first))
                    Thread.Yield();
                own.Add(first);
            }
        }))];
        Array.ForEach(workers, worker => worker.Start());
        while (workers.Any(worker => !worker.Join(0)))
            blocks.Refill(_ledger);
        Assert.Equal(
            _ledger.Ranges.Take(100).SelectMany(range =>
                Enumerable.Range(0, 256).Select(i => range | ((ulong)i << 32))).Order(),
            taken.SelectMany(own => own).Order());
    }

    [Fact]
    public void The_order_of_blocks_does_not_count_them()
    {
        IvBlocks blocks = new(IvSpace.Whole, indexBits: 20);
        blocks.Refill(_ledger);
        ulong[] firsts = [.. Enumerable.Range(0, 1000).Select(_ => blocks.TryTake(out ulong first) ? first : 0)];

        // Each bit of the index differs from the block before about half of the time, within nine standard deviations.
        Assert.All(Enumerable.Range(20, 20), bit => Assert.InRange(
            firsts.Zip(firsts[1..]).Count(pair => ((pair.First ^ pair.Second) >> bit & 1) == 1), 355, 645));
    }

    [Theory]
    [InlineData(0, SmallBlock)]
    [InlineData(16, 1 << 12)]
    public void A_busy_SA_goes_from_small_blocks_to_a_large_one_without_a_gap_or_an_overlap(int senderBits, int small)
    {
        IvSupply supply = new(_ledger);
        IvSpace space = senderBits == 0 ? IvSpace.Whole : IvSpace.UnderSenderId;
        _sas->Settings.SenderIdBits = senderBits;
        List<(ulong First, long Length)> stretches = [];
        for (long sent = 0; sent < (IvSupply.SmallBlocks + 5L) * small;)
        {
            if (sent % 1024 < 61)
                supply.Refill(forSenderIds: true);
            int count = 61;
            if (senderBits != 0 || !IvSupply.TryTakeRun(_sas, count, isShared: sent % 2 == 0, out ulong iv))
                count = supply.TryTake(_sas, out iv) ? 1 : throw new InvalidOperationException("no IV");
            if (stretches is [.., var last] && last.First + (ulong)last.Length == iv)
                stretches[^1] = (last.First, last.Length + count);
            else
                stretches.Add((iv, count));
            sent += count;
        }
        Assert.All(stretches, each => Assert.Contains(each.First & ~space.CounterBits, _ledger.Ranges));
        Assert.All(stretches, each => Assert.True(space.Contains(each.First)));
        Assert.All(stretches[..^1], each => Assert.Equal(0UL, each.First % (ulong)small));
        Assert.Equal((IvSupply.SmallBlocks + 1L) * small, stretches[..^1].Sum(each => each.Length));
        Assert.InRange(stretches[^1].Length, 4L * small, 5L * small);
        (ulong First, long Length)[] ordered = [.. stretches.Order()];
        Assert.All(ordered.Zip(ordered[1..]), pair =>
            Assert.True(pair.First.First + (ulong)pair.First.Length <= pair.Second.First));
    }

    [Fact]
    public void Workers_that_share_an_SA_never_share_an_IV_at_the_end_of_a_block()
    {
        IvSupply supply = new(_ledger);
        supply.Refill(forSenderIds: false);
        List<ulong>[] taken = [[], []];
        Parallel.ForEach(taken, own =>
        {
            while (own.Count < 2 * SmallBlock)
            {
                if (IvSupply.TryTakeRun(_sas, 7, isShared: true, out ulong first))
                    own.AddRange([first, first + 1, first + 2, first + 3, first + 4, first + 5, first + 6]);
                else if (supply.TryTake(_sas, out first))
                    own.Add(first);
            }
        });
        ulong[] all = [.. taken[0], .. taken[1]];
        Array.Sort(all);
        Assert.DoesNotContain(Enumerable.Range(1, all.Length - 1), i => all[i] == all[i - 1]);
    }

    [Theory]
    [InlineData(0, false)]
    [InlineData(1, false)]
    [InlineData(-1, false)]
    [InlineData(2, true)]
    [InlineData(-3600, true)]
    public void A_jump_of_the_wall_clock_stops_all_IVs(int seconds, bool isJump)
    {
        IvSupply supply = new(_ledger);
        supply.Refill(forSenderIds: false);
        supply.WatchClock(1_800_000_000);
        Assert.True(supply.TryTake(_sas, out _));
        supply.WatchClock(1_800_000_000 + seconds);
        Assert.Equal([!isJump, !isJump], [supply.TryTake(_sas, out _), supply.TryTake(_sas + 1, out _)]);
    }
}
