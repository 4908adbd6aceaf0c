namespace Esp.Control;

/// <summary>Finds which selectors of a list overlap, without comparing each with every other.</summary>
internal static class Overlaps
{
    /// <summary>For the place of each selector, the rising places of the later ones that overlap it.</summary>
    public static ILookup<int, int> Among(XfrmSelector[] selectors, XfrmDatabase database)
    {
        // Selectors overlap only if their prefixes do at both ends, so the end with more variety sorts them best.
        Prefix[] prefixes = new Func<XfrmSelector, Prefix>[] { each => each.Source, each => each.Destination }
            .Select(end => selectors.Select(end).ToArray()).MaxBy(all => all.Distinct().Count())!;
        ILookup<Prefix, int> places = prefixes.Index().ToLookup(each => each.Item, each => each.Index);
        int[] lengths = [.. prefixes.Select(prefix => prefix.Length).Distinct()];
        List<(int Earlier, int Later)> pairs = [];
        foreach ((int place, Prefix own) in prefixes.Index())
        {
            // Of two prefixes that overlap, the longer finds the shorter. Of two equals, the later finds the other.
            foreach (int length in lengths.Where(length => length <= own.Length))
            {
                foreach (int other in places[(own with { Length = length }).Network]
                    .TakeWhile(other => length < own.Length || other < place))
                {
                    database.Charge(1);
                    if (selectors[place].Overlap(selectors[other]) is not null)
                        pairs.Add((Math.Min(place, other), Math.Max(place, other)));
                }
            }
        }
        pairs.Sort();
        return pairs.ToLookup(pair => pair.Earlier, pair => pair.Later);
    }
}
