namespace Esp.Core.Tests;

public sealed unsafe class NativeHeapTests
{
    [Fact]
    public void Blocks_of_all_sizes_come_zeroed_and_apart_and_all_memory_goes_back()
    {
        using NativeHeap heap = new();
        Random random = new(1);
        List<(nint Block, int Size, byte Fill)> blocks = [];
        for (int step = 0; step < 60_000 || blocks.Count > 0; step++)
        {
            bool isGrowing = step < 60_000 && step / 10_000 % 2 == 0;
            if (blocks.Count == 0 || (step < 60_000 && random.Next(4) < (isGrowing ? 3 : 1)))
            {
                int size = random.Next(1, 2 << random.Next(14));
                var block = (nint)heap.Allocate(size);
                Assert.False(block % 64 != 0 || Bytes(block, size).ContainsAnyExcept((byte)0));
                blocks.Add((block, size, (byte)random.Next(1, 256)));
                Bytes(block, size).Fill(blocks[^1].Fill);
                continue;
            }
            int place = random.Next(blocks.Count);
            Assert.False(Bytes(blocks[place].Block, blocks[place].Size).ContainsAnyExcept(blocks[place].Fill));
            heap.Free((void*)blocks[place].Block, blocks[place].Size);
            blocks.RemoveAt(place);
        }
        Assert.Equal((0, 0), (heap.BytesInUse, heap.BytesHeld));
    }

    [Fact]
    public void Room_that_one_size_has_left_serves_the_next()
    {
        const int Total = 8 << 20;
        using NativeHeap heap = new();
        for (int size = 1024; size <= 8192; size += 1024)
        {
            nint[] blocks = [.. Enumerable.Range(0, Total / size).Select(_ => (nint)heap.Allocate(size))];
            Assert.InRange(heap.BytesHeld, Total, Total * 3 / 2);

            // One block stays, as an entry among deleted ones would.
            foreach (nint block in blocks[1..])
                heap.Free((void*)block, size);
        }
    }

    private static Span<byte> Bytes(nint block, int size) => new((void*)block, size);
}
