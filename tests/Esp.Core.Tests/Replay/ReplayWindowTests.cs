using CsCheck;

namespace Esp.Core.Tests;

public sealed unsafe class ReplayWindowTests : IDisposable
{
    private readonly NativeHeap _heap = new();

    public void Dispose() => _heap.Dispose();

    [Fact]
    public void The_window_agrees_with_a_plain_set()
    {
        var widths =
            Gen.OneOf(Gen.Int[32, 300], Gen.Int[32, 1 << 20], Seeded.OneOf(32, 33, 64, 96, 128, 1024, 1 << 20));
        var starts = Seeded.OneOf(0UL, 5UL, uint.MaxValue - 200UL, (1UL << 37) - 50, ulong.MaxValue - (1UL << 42));
        var moves = Gen.Select(Gen.Int[0, 9], Gen.Int[-40, 40], Gen.UInt, Gen.Int[1, 32]).Array[200];

        foreach (var (width, start, steps) in Seeded.Cases(Gen.Select(widths, starts, moves), 600))
        {
            ReplayWindow* window = Start(width, start);
            HashSet<ulong> seen = [];
            ulong top = start;
            foreach ((int kind, int near, uint far, int run) in steps)
            {
                long distance = near + kind switch
                {
                    < 4 => 0L,
                    < 6 => -width,
                    6 => -(far % width),
                    7 => far % (3 * width),
                    8 => width,
                    _ => far
                };
                ulong first = distance < 0 && (ulong)-distance > top ? 0 : top + (ulong)distance;
                int count = Math.Min(run, 32 - (int)(first % 32));
                bool IsFresh(ulong n) => n > start && !seen.Contains(n) && (n > top || top - n < (ulong)width);

                Assert.Equal(IsFresh(first), window->Check(first));
                uint expected = 0;
                for (int i = 0; i < count; i++)
                {
                    if (IsFresh(first + (ulong)i) && seen.Add(first + (ulong)i))
                        (expected, top) = (expected | (1u << i), Math.Max(top, first + (ulong)i));
                }
                Assert.Equal(expected, window->Commit(first, count));
                Assert.Equal(top, window->Top);
            }
        }
    }

    [Fact]
    public void Every_width_is_exact_wherever_its_edges_fall()
    {
        for (int width = 32; width <= 260; width++)
        {
            ReplayWindow* window = Start(width, 0);
            for (ulong top = 1000; top < 20_000; top += 513)
            {
                window->Commit(top, 1);
                Assert.Equal(0u, window->Commit(top - (ulong)width, 1));
                Assert.Equal(1u, window->Commit(top - (ulong)width + 1, 1));
                Assert.Equal(0u, window->Commit(top, 1));
            }
        }
    }

    [Theory]
    [InlineData(32)]
    [InlineData(1 << 20)]
    public void Racing_threads_accept_each_number_at_most_once(int width)
    {
        const int Numbers = 1 << 19, Threads = 3;
        ReplayWindow* window = Start(width, 31);
        int[] accepted = new int[Numbers + 32];
        using Barrier start = new(Threads);
        Thread[] threads = [.. Enumerable.Range(0, Threads).Select(shift => new Thread(() =>
        {
            start.SignalAndWait();
            for (int first = 32, run = 1 << shift; first < accepted.Length; first += run)
            {
                for (uint fresh = window->Commit((ulong)first, run); fresh != 0; fresh &= fresh - 1)
                    Interlocked.Increment(ref accepted[first + (int)uint.TrailingZeroCount(fresh)]);
            }
        }))];
        Array.ForEach(threads, thread => thread.Start());
        Array.ForEach(threads, thread => thread.Join());

        // Whoever is ahead offers each number before it leaves the window, so none may be lost either.
        Assert.Equal(-1, accepted.AsSpan(32).IndexOfAnyExcept(1));
    }

    [Fact]
    public void The_high_half_is_inferred_as_in_appendix_A2()
    {
        var lows = Gen.OneOf(Gen.UInt, Gen.Int[-2000, 2000].Select(i => (uint)i));
        var cases = Gen.Select(lows, lows, Gen.UInt[1, 9], Seeded.OneOf(32u, 64u, 1000u, 1u << 20));
        Assert.All(Seeded.Cases(cases, 20_000), c =>
        {
            (uint low, uint topLow, uint topHigh, uint width) = c;
            bool isAfterLeftEdge = low >= topLow - width + 1;
            uint high = topLow >= width - 1 ? (isAfterLeftEdge ? topHigh : topHigh + 1)
                : (isAfterLeftEdge ? topHigh - 1 : topHigh);
            Assert.Equal(((ulong)high << 32) | low, Esn.Infer(low, ((ulong)topHigh << 32) | topLow, (int)width));
        });
    }

    private ReplayWindow* Start(int width, ulong top)
    {
        ReplayWindow* window = _heap.Allocate<ReplayWindow>();
        window->Start(width, top, (ulong*)_heap.Allocate(ReplayWindow.BytesFor(width)));
        return window;
    }
}
