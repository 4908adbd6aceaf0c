using CsCheck;

namespace Esp.Core.Tests;

public sealed unsafe class HashIndexTests
{
    [Theory]
    [InlineData(3)]
    [InlineData(1000)]
    public void The_index_agrees_with_a_plain_set_however_its_hashes_collide(int hashes)
    {
        using NativeHeap heap = new();
        int* entries = heap.Allocate<int>(200);
        ulong HashOf(int* entry) => (ulong)(entry - entries) % (ulong)hashes * 0x9E3779B97F4A7C15;
        HashIndex<int> index = new(heap, new(heap), HashOf);
        HashSet<int> model = [];
        foreach ((int changed, int sought) in Seeded.Cases(Gen.Select(Gen.Int[0, 199], Gen.Int[0, 199]), 20_000))
        {
            if (model.Remove(changed))
            {
                index.Remove(entries + changed);
            }
            else
            {
                model.Add(changed);
                index.Reserve(1);
                index.Add(entries + changed);
            }

            int found = 0;
            HashIndex<int>.Probe probe = index.Find(HashOf(entries + sought));
            for (int* entry; (entry = probe.Next()) != null;)
                found += entry == entries + sought ? 1 : 0;
            Assert.Equal((model.Contains(sought) ? 1 : 0, model.Count), (found, index.Count));
        }
    }
}
