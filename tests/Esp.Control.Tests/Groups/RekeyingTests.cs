using static Esp.Control.Tests.GroupSamples;

namespace Esp.Control.Tests;

public sealed class RekeyingTests
{
    [Fact]
    public void Whatever_is_asked_each_gateway_can_read_one_that_is_a_whole_stage_behind_or_ahead()
    {
        var random = new Random(7);
        Group group = Owned();
        (List<Keying> before, List<Keying> stage) = ([], [group.Keying!]);
        for (int step = 0; step < 500; step++)
        {
            bool advances = group.State == GroupState.Rekeying && random.Next(2) == 0;
            group = advances ? Rekeying.Advance(group) : Rekeying.Begin(group, rollsKeyPair: false, Now);
            // Every member has heard the state that a stage ends with, and may miss any other.
            if (advances)
                (before, stage) = ([stage[^1]], []);
            stage.Add(group.Keying!);

            Assert.InRange(group.Keying!.Keys.Length, 1, 3);
            Assert.All(before.Concat(stage), other =>
                Assert.True(other.Keys.Contains(group.Keying.SendingKey)
                    && group.Keying.Keys.Contains(other.SendingKey)));
        }
    }

    [Fact]
    public void A_sender_keeps_its_ID_and_none_is_given_twice()
    {
        Group group = Owned().WithMembers(Member("north", North, 3));
        group = group.WithMembers(Member("east", East, 2), Member("north", North, 3));

        Assert.Equal(["1 198.18.1.1", "4 198.18.1.2", "3 198.18.1.3"],
            group.Keying!.Senders.Select(each => $"{each.Id} {each.Address}"));
        Assert.Throws<RefusalException>(() =>
            (group with { LastSenderId = GroupSender.MaxId }).WithMembers(Member("east", East, 9)));
    }

    [Fact]
    public void A_stage_needs_both_its_time_and_its_rounds()
    {
        var clock = new Clock();
        var announcer = new Announcer(clock);
        Group group = Renewed(Rekeying.Begin(Owned(), rollsKeyPair: false, Now));
        announcer.Load(group, null!, [[1]]);

        // An owner that stalls for an hour after each round.
        for (int round = 0; round < Announcer.LeastRounds; round++, clock.Seconds += 3600)
        {
            Assert.False(announcer.IsStageOver);
            announcer.Sent();
        }
        Assert.True(announcer.IsStageOver);

        announcer.Load(Renewed(Rekeying.Advance(group)), null!, [[1]]);
        long start = clock.Seconds;
        for (; !announcer.IsStageOver; clock.Seconds++)
        {
            if (announcer.Next is not null)
                announcer.Sent();
        }
        Assert.Equal(30, clock.Seconds - start);
    }

    private sealed class Clock : TimeProvider
    {
        public long Seconds { get; set; }

        public override long TimestampFrequency => 1;

        public override long GetTimestamp() => Seconds;
    }
}
