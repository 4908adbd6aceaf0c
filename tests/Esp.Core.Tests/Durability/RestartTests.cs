namespace Esp.Core.Tests;

/// <summary>A crash is a copy of the files as they are; a power cut is the same without shared memory.</summary>
public sealed unsafe class RestartTests : GatewayTest
{
    private readonly List<string> _machines = [];
    private string _machine = "";

    public enum Ending
    {
        Stop, Crash, PowerCut,
    }

    public static TheoryData<Ending> Ends => [Ending.Stop, Ending.Crash, Ending.PowerCut];

    private string State => Path.Combine(_machine, "state");

    private string Memory => Path.Combine(_machine, "memory");

    private SaState* OutState => ((Sa*)Rig.Gateway.Sas.Find(new(Out.Id)))->State;

    [Theory, MemberData(nameof(Ends))]
    public void Outbound_numbers_rise_across_every_end(Ending end)
    {
        Boot();
        uint last = 0;
        for (int run = 0; run < 3; run++)
        {
            uint[] sent = [.. Rig.FromLan(Request(4), Request(4), Request(4)).Select(frame => frame.Ip.Sequence())];
            uint first = end == Ending.PowerCut ? (uint)(run * (int)DurableSaStates.LeastAhead) + 1 : last + 1;
            Assert.Equal([first, first + 1, first + 2], sent);
            last = sent[^1];
            Restart(end);
        }
    }

    [Theory, InlineData(Ending.Stop), InlineData(Ending.Crash)]
    public void The_window_and_the_counters_outlast_the_process_exactly(Ending end)
    {
        Boot();
        Assert.Equal(3, Receive(1, 3, 700).Length);
        Restart(end);
        AssertDropped(DropReason.Replay, Receive(1, 3, 700), 3);
        Assert.Equal(3, Receive(2, 699, 701).Length);
        Assert.Equal(6UL, Rig.StatusOf(In).Packets);
    }

    [Fact]
    public void After_a_power_cut_all_up_to_the_last_checkpoint_counts_as_seen()
    {
        Boot();
        Receive(1, 700);
        Rig.Wait(DurableSaStates.CheckpointInterval);
        Restart(Ending.PowerCut);
        AssertDropped(DropReason.Replay, Receive(1, 2, 700), 3);
        Assert.Single(Receive(701));
    }

    [Theory, MemberData(nameof(Ends))]
    public void Used_lifetime_stays_used(Ending end)
    {
        Out = Out.With(s => s with { Hard = new(Seconds: 100, Bytes: 0, Packets: 3) });
        Boot();
        Rig.Wait(60 * Second, 10 * Second);
        Rig.FromLan(Request(4), Request(4));
        Rig.Wait(2 * DurableSaStates.CheckpointInterval);
        Restart(end);
        Assert.InRange(Rig.StatusOf(Out).AgeSeconds, 60UL, 99UL);
        Assert.Single(Rig.FromLan(Request(4), Request(4)));
        AssertDrops((DropReason.Expired, 1));
    }

    [Fact]
    public void A_new_key_starts_afresh_and_a_higher_start_is_obeyed()
    {
        Boot();
        Rig.FromLan(Request(4));
        Receive(9);
        In = In with { Keys = TestSa.KeysFor(Cipher.AesGcm16, seed: 7) };
        Out = Out with { Sequence = 500 };
        Restart(Ending.Crash);
        Assert.Single(Receive(9));
        Assert.Equal(501u, Only(Wan, Rig.FromLan(Request(4))).Sequence());
    }

    [Fact]
    public void A_window_of_another_width_refuses_all_that_came_before()
    {
        Boot();
        Receive(40);
        Rig.Apply(In = In.With(s => s with { ReplayWindow = 64 }));
        Receive(50);
        In = In.With(s => s with { ReplayWindow = 4096 });
        Restart(Ending.Crash);
        AssertDropped(DropReason.Replay, Receive(40, 45, 50), 3);
        Assert.Single(Receive(51));
    }

    [Fact]
    public void No_number_is_sent_before_the_disk_has_its_reservation()
    {
        Boot();
        OutState->Sent = OutState->Reserved - 1;
        Assert.Single(Rig.FromLan(Request(4), Request(4), Request(4)));
        AssertDrops((DropReason.Unreserved, 2));

        Rig.Wait(DurableSaStates.CheckpointInterval);
        uint sent = Only(Wan, Rig.FromLan(Request(4))).Sequence();
        Assert.Equal(DurableSaStates.LeastAhead + 1, sent);
        Restart(Ending.PowerCut);
        Assert.InRange(Only(Wan, Rig.FromLan(Request(4))).Sequence(), sent + 1, sent + (uint)DurableSaStates.MostAhead);
    }

    [Fact]
    public void A_start_that_fails_half_way_forgets_nothing()
    {
        Boot();
        Receive(5);
        CopyMachine(Ending.Crash);
        Rig = NewRig();
        Rig.Apply(Out);
        Rig.Gateway.States.Close(Rig.Now);
        Start();
        AssertDropped(DropReason.Replay, Receive(5));
        Assert.Single(Receive(4));
    }

    [Fact]
    public void Many_SAs_come_and_go_and_each_finds_its_own_state()
    {
        Boot();
        TestSa[] many = [.. Enumerable.Range(1, 700).Select(i => TestSa.Inbound(4, 0x9000 + (uint)i))];
        Rig.Apply(many[..400]);
        Rig.Apply([.. many[400..], .. many[..100].Select(sa => new Deletion(sa))]);
        Rig.FromWan([.. many[100..].Select(sa => sa.Protect(Response(4), sa.Settings.Spi))]);
        Rig.Wait(DurableSaStates.CheckpointInterval);
        CopyMachine(Ending.PowerCut);
        Start(many);
        Assert.Equal(many.Select((sa, i) => i < 100 ? 0 : (ulong)sa.Settings.Spi),
            many.Select(sa => Rig.StatusOf(sa).Sequence));
    }

    [Theory, MemberData(nameof(Ends))]
    public void Both_files_shrink_when_most_SAs_go_and_the_rest_keep_their_states(Ending end)
    {
        Boot();
        TestSa[] many = [.. Enumerable.Range(1, 6000).Select(i => TestSa.Inbound(4, 0x9000 + (uint)i)
            .With(s => s with { ReplayWindow = 32 << (i % 8) }))];
        TestSa[] kept = [.. many.Where((_, i) => i % 99 == 0)];
        Rig.Apply(many);
        Rig.FromWan([.. kept.Select(sa => sa.Protect(Response(4), sa.Settings.Spi))]);
        Rig.Apply(many.Except(kept).Select(sa => new Deletion(sa)));
        Rig.Wait(DurableSaStates.CheckpointInterval);
        Assert.Equal(16 * StateRecords.PageSize, new FileInfo(Path.Combine(State, StateRecords.FileName)).Length);

        CopyMachine(end);
        Start(kept);
        Assert.Equal(kept.Select(sa => (ulong)sa.Settings.Spi), kept.Select(sa => Rig.StatusOf(sa).Sequence));
        Assert.Equal(end == Ending.PowerCut ? 0 : kept.Length,
            Rig.FromWan([.. kept.Select(sa => sa.Protect(Response(4), sa.Settings.Spi - 1))]).Length);
        Rig.TakeDrops();
        Rig.Apply(kept.Append(In).Append(Out).Select(sa => new Deletion(sa)));
        Assert.Equal(Libc.Page, new FileInfo(Assert.Single(Directory.GetFiles(Memory))).Length);
    }

    [Fact]
    public void A_checkpoint_in_the_middle_of_a_resize_does_not_record_the_closed_window()
    {
        Boot();
        Receive(40);
        Database database = Rig.Gateway.Database;
        database.Prepare(Changes.Of(In = In.With(s => s with { ReplayWindow = 64 })), Rig.Now);
        (long now, ulong highest) = (Rig.Now, 0);
        Rig.Gateway.Rcu.Meter.Upkeep = () =>
        {
            Rig.Gateway.RenewReserves(now += 2 * DurableSaStates.CheckpointInterval);
            highest = Math.Max(highest, StateRecords.Load(State, out _).Max(record => record.Sequence));
        };
        database.Commit(Rig.Now);
        Rig.Gateway.Rcu.Meter.Upkeep = null;
        Assert.Equal(DurableSaStates.LeastAhead, highest);
    }

    [Theory, InlineData(0), InlineData(20), InlineData(64), InlineData(150), InlineData(4095), InlineData(-1),
        InlineData(-4096)]
    public void A_changed_or_cut_file_stops_the_start(int at)
    {
        Boot();
        CopyMachine(Ending.PowerCut);
        string path = Path.Combine(State, StateRecords.FileName);
        byte[] bytes = File.ReadAllBytes(path);
        if (at >= 0)
            bytes[at] ^= 1;
        File.WriteAllBytes(path, at >= 0 ? bytes : bytes[..^-at]);
        using NativeHeap heap = new();
        Assert.Contains($"{path} is damaged", Assert.Throws<IOException>(() => new DurableSaStates(heap, State, Memory))
            .Message);
    }

    [Fact]
    public void A_damaged_copy_of_the_live_states_gives_way_to_the_records()
    {
        Boot();
        Rig.FromLan(Request(4), Request(4));
        Receive(9);
        CopyMachine(Ending.Stop);
        string path = Path.Combine(State, Inheritance.SavedFileName);
        byte[] bytes = File.ReadAllBytes(path);
        bytes[^1] ^= 1;
        File.WriteAllBytes(path, bytes);
        Start();
        Assert.Equal(3u, Only(Wan, Rig.FromLan(Request(4))).Sequence());
        AssertDropped(DropReason.Replay, Receive(8, 9), 2);
    }

    [Fact]
    public void Resizing_an_idle_window_keeps_the_age_on_the_disk()
    {
        Boot();
        Rig.Wait(60 * Second, 10 * Second);
        Rig.Apply(In = In.With(s => s with { ReplayWindow = 64 }));
        Restart(Ending.PowerCut);
        Assert.InRange(Rig.StatusOf(In).AgeSeconds, 60UL, 99UL);
    }

    [Fact]
    public void Live_states_without_the_runs_secret_are_ignored()
    {
        Boot();
        Rig.FromLan(Request(4));
        CopyMachine(Ending.Crash);
        string path = Assert.Single(Directory.GetFiles(Memory));
        byte[] bytes = File.ReadAllBytes(path);
        bytes[8] ^= 1;
        File.WriteAllBytes(path, bytes);
        Start();
        Assert.Equal(DurableSaStates.LeastAhead + 1, Only(Wan, Rig.FromLan(Request(4))).Sequence());
    }

    [Fact]
    public void Shared_memory_is_given_back_by_a_stop_and_once_its_state_directory_is_gone()
    {
        Boot();
        string abandoned = State;
        CopyMachine(Ending.Crash);
        string orphan = Assert.Single(Directory.GetFiles(Memory));
        File.SetLastWriteTimeUtc(orphan, DateTime.UtcNow.AddHours(-1));
        LiveStates.RemoveOrphans(Memory);
        Assert.True(File.Exists(orphan));
        File.Delete(Path.Combine(abandoned, StateRecords.FileName));
        LiveStates.RemoveOrphans(Memory);
        Assert.False(File.Exists(orphan));

        Start();
        Rig.Gateway.States.Close(Rig.Now);
        Assert.Empty(Directory.GetFiles(Memory));
    }

    [Fact]
    public void An_identity_is_made_as_it_was_when_it_was_first_stored() =>
        Assert.Equal(UInt128.Parse("d952bba80f35ca035898228d44b5fb3f", System.Globalization.NumberStyles.HexNumber,
            null),
            new SaSpec
            {
                Id = new("a"),
                Keys = new(Cipher.AesGcm16, new byte[20]),
                Settings = new() { Spi = 256 }
            }.ComputeIdentity());

    private protected override void CleanUp() =>
        _machines.ForEach(machine => Directory.Delete(machine, recursive: true));

    private SentFrame[] Receive(params ulong[] numbers) =>
        Rig.FromWan([.. numbers.Select(n => In.Protect(Response(4), n))]);

    private void NewMachine()
    {
        _machines.Add(_machine = Directory.CreateTempSubdirectory("esp-test-").FullName);
        Directory.CreateDirectory(State);
        Directory.CreateDirectory(Memory);
    }

    private Rig NewRig() => new(states: heap => new DurableSaStates(heap, State, Memory));

    private void Boot()
    {
        NewMachine();
        Start();
    }

    private void Start(params TestSa[] others)
    {
        Rig = NewRig();
        Rig.Apply([In, Out, new TestPolicy(), .. others]);
        Rig.Gateway.States.Activate(Rig.Now);
    }

    private void CopyMachine(Ending end)
    {
        if (end == Ending.Stop)
            Rig.Gateway.States.Close(Rig.Now);
        string old = _machine;
        NewMachine();

        // .NET would respect the running gateway's lock.
        using var copy = System.Diagnostics.Process.Start("cp",
            ["-r", $"{old}/state", .. end == Ending.Crash ? (string[])[$"{old}/memory"] : [], _machine]);
        copy.WaitForExit();
    }

    private void Restart(Ending end)
    {
        CopyMachine(end);
        Start();
    }
}
