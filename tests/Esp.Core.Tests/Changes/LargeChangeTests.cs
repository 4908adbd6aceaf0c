namespace Esp.Core.Tests;

/// <summary>Work is counted in the steps of a <see cref="WorkMeter"/>, which include each probed slot.</summary>
public sealed unsafe class LargeChangeTests : GatewayTest
{
    private const int Count = 30_000, StepsPerEntry = 50;

    private static readonly Dictionary<string, Func<int, object>> Crowds = new()
    {
        ["outbound SAs of one connection"] = i => TestSa.Outbound(4, 0x10000 + (uint)i),
        ["outbound SAs of one SPI"] = i => TestSa.Outbound(4, 0x10000) with { Id = $"twin-{i}" },
        ["inbound SAs of one connection"] = i => TestSa.Inbound(4, 0x10000 + (uint)i),
        ["policies that differ by port"] = ByPort,
    };

    public static TheoryData<string> Kinds => [.. Crowds.Keys];

    private WorkMeter Meter => Rig.Gateway.Rcu.Meter;

    [Theory, MemberData(nameof(Kinds))]
    public void Adding_replacing_and_deleting_take_a_few_steps_an_entry_and_leave_no_memory(string kind)
    {
        Connect();
        object[] entries = [.. Enumerable.Range(0, Count).Select(Crowds[kind])];
        NativeHeap heap = Rig.Gateway.Heap;
        (long inUse, long held) = (heap.BytesInUse, heap.BytesHeld);
        foreach (IEnumerable<object> changes in (IEnumerable<object>[])[entries, entries, entries.Select(Deleted)])
        {
            long before = Meter.Steps;
            Rig.Apply(changes);
            Assert.InRange(Meter.Steps - before, Count, Count * StepsPerEntry);
        }
        Assert.InRange(heap.BytesInUse - inUse, 0, 32_768);
        Assert.InRange(heap.BytesHeld - held, 0, 2 * Libc.HugePage);
        AssertProtected(Request(), Rig.FromLan(Request()));
    }

    [Fact]
    public void Policies_of_the_same_prefixes_are_found_whichever_of_them_go()
    {
        Random random = new(1);
        bool[] isThere = new bool[12];
        for (int round = 0; round < 300; round++)
        {
            int[] changed = [.. random.GetItems([.. Enumerable.Range(0, isThere.Length)], 3).Distinct()];
            Rig.Apply([.. changed.Select(i => (isThere[i] = random.Next(2) == 0) ? ByPort(i) : Deleted(ByPort(i)))]);
            for (int i = 0; i < isThere.Length; i++)
            {
                AssertDropped(isThere[i] ? DropReason.Discard : DropReason.NoPolicy,
                    Rig.FromLan(Packets.Datagram(Host(), Remote(), [], 9, i + 1)));
            }
        }
    }

    [Fact]
    public void The_newest_usable_SA_sends_whichever_SAs_come_go_or_are_spent()
    {
        Rig.Apply(new TestPolicy());
        Random random = new(2);
        List<TestSa> byAge = [];
        for (int round = 0; round < 500; round++)
        {
            TestSa sa = TestSa.Outbound(4, 0x3000 + (uint)random.Next(8))
                .With(s => s with { Hard = new(Seconds: random.Next(3) == 0 ? 0UL : 1, Bytes: 0, Packets: 0) });
            int place = byAge.FindIndex(each => each.Id == sa.Id);
            bool isDeleted = place >= 0 && random.Next(2) == 0;
            if (isDeleted)
                byAge.RemoveAt(place);
            else if (place >= 0)
                byAge[place] = sa;
            else
                byAge.Add(sa);
            Rig.Apply(isDeleted ? Deleted(sa) : sa);
            Rig.Wait(2 * Second, 2 * Second);

            SentFrame[] sent = Rig.FromLan(Request());
            if (byAge.FindLast(each => each.Settings.Hard.Seconds == 0) is { } usable)
                Assert.Equal(usable.Settings.Spi, Only(Wan, sent).Esp().U32(0));
            else
                AssertDropped(byAge.Count == 0 ? DropReason.NoSa : DropReason.Expired, sent);
        }
    }

    [Fact]
    public void A_packet_skips_the_spent_SAs_of_its_connection_in_one_step()
    {
        Connect();
        Rig.Apply(Enumerable.Range(0, 1000)
            .Select(i => TestSa.Outbound(4, 0x10000 + (uint)i) with { Sequence = uint.MaxValue }));
        var usable = (Sa*)Rig.Gateway.Sas.Find(new(Out.Id));
        Assert.True(usable->Connection->LastSpent->Older == usable);
        AssertProtected(Request(), Rig.FromLan(Request()));
    }

    [Fact]
    public void An_SA_that_uses_up_its_reserve_again_and_again_is_renewed_throughout_a_large_change()
    {
        using Scratch scratch = new();
        Rig = new(states: heap => new DurableSaStates(heap, scratch.Folder, scratch.Folder));
        Connect();
        Rig.Gateway.States.Activate(Rig.Now);
        SaState* state = ((Sa*)Rig.Gateway.Sas.Find(new(Out.Id)))->State;
        (long last, long longestGap, int upkeeps, int renewals) = (Meter.Steps, 0, 0, 0);
        Meter.Upkeep = () =>
        {
            (longestGap, last) = (Math.Max(longestGap, Meter.Steps - last), Meter.Steps);
            if (++upkeeps % 20 != 0)
                return;
            state->Sent = state->Reserved;
            Rig.Gateway.Pipelines[0].Counters->Encrypted += DurableSaStates.LeastAhead;
            Rig.Gateway.RenewReserves(Rig.Now);
            renewals += state->Reserved > state->Sent ? 1 : 0;
        };
        object[] entries = [.. Enumerable.Range(0, 10_000).Select(i => TestSa.Inbound(4, 0x10000 + (uint)i))];
        Rig.Apply(entries);
        Rig.Apply(entries.Select(Deleted));
        Meter.Upkeep = null;

        Assert.InRange(longestGap, 1, 2 * WorkMeter.StepsBetweenUpkeeps);
        Assert.True(renewals >= 2 && renewals == upkeeps / 20, $"{renewals} renewals in {upkeeps} upkeeps");
    }

    private static TestPolicy ByPort(int i) => new($"port-{i}", PolicyAction.Discard, 2000)
    {
        Local = ["198.18.0.0/24"],
        Protocol = Udp,
        RemotePorts = [new((ushort)(i + 1), (ushort)(i + 1))],
    };

    private static object Deleted(object entry) => new Deletion(entry);
}
