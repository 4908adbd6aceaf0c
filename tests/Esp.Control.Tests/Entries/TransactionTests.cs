using CsCheck;

namespace Esp.Control.Tests;

public class TransactionTests
{
    [Fact]
    public void Tables_follow_a_plain_model_through_commits_conflicts_and_rollbacks()
    {
        var tables = new Tables();
        Dictionary<string, uint> model = [];
        Gen<(string Id, uint Spi)> change = Gen.Select(Gen.Int[0, 11].Select(i => $"s{i}"), Gen.UInt[0, 15]);
        Seeded.Sample(Gen.Select(change.Array[0, 6], Gen.Bool), step =>
        {
            ((string Id, uint Spi)[] changes, bool dataplaneAgrees) = step;
            Dictionary<string, uint> end = new(model);
            foreach ((string id, uint spi) in changes)
                end[id] = spi;
            end = end.Where(pair => pair.Value > 3).ToDictionary();
            bool valid = end.Values.Distinct().Count() == end.Count;

            using (var transaction = new Transaction(tables, changes.Select(c => new Change(EntryKind.Sa, c.Id,
                c.Spi > 3 ? new Sa(c.Id, "c", new SaSettings { Spi = c.Spi }, default, 0) : null))))
            {
                Assert.Equal(valid, transaction.Conflicts.Count == 0);
                if (valid && dataplaneAgrees)
                {
                    transaction.Commit();
                    model = end;
                }
            }
            foreach (string after in new[] { "", "s10", "s55", "s9" })
            {
                Assert.Equal(
                    model.Where(pair => string.CompareOrdinal(pair.Key, after) > 0)
                        .OrderBy(pair => pair.Key, StringComparer.Ordinal).Take(5)
                        .Select(pair => (pair.Key, pair.Value)),
                    tables.List(EntryKind.Sa, after, 5).Cast<Sa>().Select(sa => (sa.Id, sa.Settings.Spi)));
            }
        });
    }
}
