using Esp.Core;

namespace Esp.Control.Tests;

public class SaClaimTests
{
    /// <summary>
    /// Claims that all believe the SA to be theirs, with no lease to keep them apart, against a register that does what
    /// etcd's conditional write does. Writes are delayed, lost, and applied without an answer.
    /// </summary>
    [Theory, InlineData(1), InlineData(2), InlineData(3)]
    public void No_two_claims_ever_send_the_same_number(int seed)
    {
        var random = new Random(seed);
        Sa sa = AcceptedSa("'esn': true");
        (SaRecord? stored, long revision) = (null, 0);
        List<(SaRecord Record, long After)> onTheirWay = [];
        List<(SaClaim Claim, SaGrant? Grant, bool IsStopped)> nodes = [];
        List<(ulong First, ulong Last)> sent = [];
        for (uint step = 1; step < 20_000; step++)
        {
            if (nodes.Count < 3)
                nodes.Add((new SaClaim(sa, "key", session: random.Next(1, 3), step), null, false));
            int at = random.Next(nodes.Count);
            (SaClaim claim, SaGrant? grant, bool isStopped) = nodes[at];
            switch (random.Next(12))
            {
                case 0: nodes.RemoveAt(at); continue;
                case 1 when onTheirWay.Count > 0: Apply(onTheirWay[random.Next(onTheirWay.Count)]); break;
                case 2 or 3: claim.Learn(stored, revision); break;
                case 4 when !isStopped:
                    claim.ObserveEnd(claim.Usage with { Sequence = grant?.Sequence ?? claim.Usage.Sequence });
                    isStopped = true;
                    break;
                case 5 or 6 or 7:
                    Write(claim, isStopped ? claim.Released()
                        : grant is not null ? claim.Checkpointed()
                        : claim.IsOwn ? null : claim.Claimed(0));
                    break;
                default:
                    grant = isStopped ? grant : Send(claim, grant, step);
                    break;
            }
            nodes[at] = (claim, grant, isStopped);
        }

        sent.Sort();
        Assert.InRange(sent.Count, 300, int.MaxValue);
        Assert.All(sent.Zip(sent.Skip(1)), pair => Assert.True(pair.First.Last < pair.Second.First));

        bool Apply((SaRecord Record, long After) write)
        {
            if (write.After != revision)
                return false;
            (stored, revision) = (write.Record, revision + 1);
            onTheirWay.Clear();
            return true;
        }

        void Write(SaClaim claim, SaRecord? record)
        {
            if (record is not null && random.Next(4) == 0)
                onTheirWay.Add((record, claim.Revision));
            else if (record is not null && Apply((record, claim.Revision)) && random.Next(4) > 0)
                claim.Learn(record, revision);
        }

        // As the dataplane does: from the grant's number, and up to the last reserve that it was told.
        SaGrant? Send(SaClaim claim, SaGrant? before, uint step)
        {
            if ((claim.IsOwn ? claim.Grant(GrantStep.Start) : before) is not { } grant)
                return null;
            ulong from = before?.Sequence ?? grant.Sequence;
            ulong to = Math.Min(grant.Reserved, from + (ulong)random.Next(2 * (int)ClusterNode.LeastAhead));
            if (to > from)
                sent.Add((from + 1, to));
            if (random.Next(2) == 0)
                claim.Observe(claim.Usage with { Sequence = Math.Max(from, to) }, step * Clock.Second, seconds: 8);
            return grant with { Sequence = Math.Max(from, to) };
        }
    }

    [Theory]
    [InlineData("'esn': true", 0, 1 << 22)]
    [InlineData("'esn': true", 10_000_000, 80_000_000)]
    [InlineData("'esn': true", 1_000_000_000, 1 << 30)]
    [InlineData("'esn': false", 100_000_000, 1 << 27)]
    public void The_reserve_follows_the_pace_within_what_a_peer_can_follow(string esn, ulong perSecond, ulong ahead)
    {
        var claim = new SaClaim(AcceptedSa(esn), "key", 1, 1);
        claim.Learn(claim.Claimed(0), 1);

        claim.Observe(claim.Usage with { Sequence = perSecond }, Clock.Second, seconds: 8);

        Assert.Equal(perSecond > 0, claim.IsLow);
        Assert.Equal(perSecond + ahead, claim.Checkpointed()!.Sequence);
    }

    [Fact]
    public void An_outbound_record_follows_the_SPI_and_keys_and_an_inbound_one_the_id_too()
    {
        using var keyspace = new Keyspace("c", new byte[32]);
        string KeyOf(string changes) => SaRecord.KeyOf(AcceptedSa(changes), keyspace);

        Assert.Equal(KeyOf(""), KeyOf("'id': 'b', 'connection': 'd', 'esn': true"));
        Assert.Distinct([KeyOf(""), KeyOf("'spi': 4098"), KeyOf("'direction': 'in'"),
            KeyOf("'direction': 'in', 'id': 'b'")]);
    }
}
