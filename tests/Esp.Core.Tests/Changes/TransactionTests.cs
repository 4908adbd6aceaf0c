namespace Esp.Core.Tests;

public sealed unsafe class TransactionTests : GatewayTest
{
    [Fact]
    public void Changes_prepared_in_parts_take_effect_only_with_the_sweep()
    {
        Connect();
        Rig.Apply(new TestPolicy("last") { Action = PolicyAction.Bypass, Priority = 9000 });
        Rig.Gateway.Database.Mark();
        Rig.Gateway.Database.PrepareMore(Changes.Of([new TestPolicy { Remote = ["198.19.200.0/24"] }]), Rig.Now);
        Rig.Gateway.Database.PrepareMore(Changes.Of([Out]), Rig.Now);
        AssertProtected(Request(4), Rig.FromLan(Request(4)));

        Rig.Gateway.Database.Sweep(Rig.Now);
        AssertDropped(DropReason.NoPolicy, Rig.FromLan(Request(4)));
        Assert.Equal((1UL, SaCondition.Missing), (Rig.StatusOf(Out).Sequence, Rig.StatusOf(In).Condition));
    }

    [Fact]
    public void Wherever_memory_runs_out_nothing_has_changed()
    {
        Connect();
        NativeHeap heap = Rig.Gateway.Heap;
        object[] changes =
        [
            new Deletion(Out), In.With(s => s with { ReplayWindow = 64 }), new TestPolicy(Action: PolicyAction.Discard),
            .. Many(6),
        ];
        ulong sequence = 0;
        for (long room = 0; ; room += 64)
        {
            heap.Limit = heap.BytesInUse + room;
            if (Record.Exception(() => Rig.Apply(changes)) is not Exception error)
                break;
            Assert.IsType<InsufficientMemoryException>(error);
            Assert.Equal((2, 1), (Rig.Gateway.Sas.Ids.Count, Rig.Gateway.Policies.Ids.Count));
            AssertProtected(Request(), Rig.FromLan(Request()));
            AssertDelivered(Response(), Rig.FromWan(In.Protect(Response(), ++sequence)));
        }
        Assert.True(sequence > 100);
        AssertDropped(DropReason.Discard, Rig.FromLan(Request()));
    }

    [Fact]
    public void Memory_returns_after_deletions_and_failures()
    {
        NativeHeap heap = Rig.Gateway.Heap;
        object[] entries = Many(100);
        long first = Cycle(), emptied = heap.BytesInUse;
        for (int i = 0; i < 5; i++)
            Assert.InRange(Cycle(), 1, first);

        // Small indexes keep their size.
        Assert.InRange(heap.BytesInUse, 0, emptied + 32_768);
        emptied = heap.BytesInUse;
        heap.Limit = emptied + (first / 2);
        Assert.Throws<InsufficientMemoryException>(() => Rig.Apply(entries));
        Assert.Equal(emptied, heap.BytesInUse);

        long Cycle()
        {
            long before = heap.BytesInUse;
            Rig.Apply(entries);
            Rig.Apply(entries);
            long taken = heap.BytesInUse - before;
            Rig.Apply(entries.Select(entry => new Deletion(entry)));
            return taken;
        }
    }

    [Theory, MemberData(nameof(PutTests.Algorithms), MemberType = typeof(PutTests))]
    public void A_deleted_or_replaced_key_is_wiped(string cipher, string integrity)
    {
        Connect(keys: TestSa.KeysFor(Enum.Parse<Cipher>(cipher), Enum.Parse<Integrity>(integrity)));
        Span<byte> inbound = KeyOf(In), outbound = KeyOf(Out);
        Assert.True(inbound.ContainsAnyExcept((byte)0));
        Rig.Apply(new Deletion(In), Out);
        Assert.False(inbound.ContainsAnyExcept((byte)0) || outbound.ContainsAnyExcept((byte)0));

        Span<byte> KeyOf(TestSa sa)
        {
            var entry = (Sa*)Rig.Gateway.Sas.Find(new(sa.Id));
            return new(entry->Key, entry->KeySize);
        }
    }

    [Fact]
    public void A_sweep_deletes_what_was_not_put_since_the_mark()
    {
        Connect();
        Rig.Gateway.Database.Mark();
        Rig.Apply(In, new TestPolicy());
        Rig.Gateway.Database.Sweep(Rig.Now);
        Assert.Equal((SaCondition.Active, SaCondition.Missing),
            (Rig.StatusOf(In).Condition, Rig.StatusOf(Out).Condition));
        AssertDropped(DropReason.NoSa, Rig.FromLan(Request()));
    }

    private static object[] Many(int count) => [.. Enumerable.Range(0, count).SelectMany(i => (object[])
    [
        TestSa.Inbound(4, 0x5000 + (uint)i).With(s =>
            s with { Destination = AddressOf($"233.252.0.{i}") }) with { Connection = $"c{i}" },
        TestSa.Outbound(4, 0x5000 + (uint)i).With(s =>
            s with { Tfc = new() { DummiesPerSecond = 1 } }) with { Connection = $"c{i}" },
        new TestPolicy($"p{i}") { Connection = $"c{i}", Remote = [$"198.19.{i + 1}.0/24"] },
        Changes.Route($"198.19.{i + 1}.0/24", Wan, Router()), Changes.Neighbor($"198.18.0.{i + 10}", Lan, HostMac),
    ])];
}
