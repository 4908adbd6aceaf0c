namespace Esp.Control;

/// <summary>What a transaction that has been made adds to the tables.</summary>
internal static class Growth
{
    public static long InTableBytes(Transaction transaction) =>
        transaction.Steps.Sum(step => (step.Change.Value?.TableBytes ?? 0) - (step.Old?.TableBytes ?? 0));

    /// <summary>
    /// Whether it brings new keys for SAs that are there, and nothing else that grows. Keys are changed without loss by
    /// adding the new SA first and deleting the old one later, so a limit must leave room for that.
    /// </summary>
    /// <param name="mostSas">How many SAs a connection may then have in one direction.</param>
    public static bool IsRekey(Transaction transaction, Tables tables, int mostSas)
    {
        Dictionary<(string Connection, Direction Direction), int> added = [];
        foreach ((Change change, Entry? old) in transaction.Steps)
        {
            if (change.Value is Sa sa && old is null)
                added[KeyOf(sa)] = added.GetValueOrDefault(KeyOf(sa)) + 1;
            else if (change.Value?.TableBytes > (old?.TableBytes ?? 0))
                return false;
        }
        return added.Count == 0
            ? transaction.Steps.Any(step => step is { Change.Value: Sa next, Old: Sa old } && !next.Continues(old))
            : added.All(each => tables.Connection(each.Key.Connection)!.SasOf(each.Key.Direction) is var count
                && count > each.Value && count <= mostSas);

        static (string, Direction) KeyOf(Sa sa) => (sa.Connection, sa.Settings.Direction);
    }
}
