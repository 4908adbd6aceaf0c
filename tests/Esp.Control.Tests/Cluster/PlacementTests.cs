namespace Esp.Control.Tests;

public class PlacementTests
{
    /// <summary>
    /// Each group's holder is a letter, or a dash. A capital is a drained node, and <c>x</c> is unfit.
    /// </summary>
    [Theory]
    [InlineData("abc", "------", "abcabc")]
    [InlineData("ab", "b", "b")]
    [InlineData("ab", "bab", "bab")]
    [InlineData("abc", "aaaa", "aacb")]
    [InlineData("Abc", "aab", "cbb")]
    [InlineData("ax", "xa", "aa")]
    [InlineData("AB", "a-", "a-")]
    [InlineData("x", "x", "-")]
    public void Groups_spread_evenly_and_move_only_if_they_must(string nodes, string before, string after)
    {
        List<RosterNode> peers = [.. nodes.Select(node => new RosterNode($"{char.ToLowerInvariant(node)}",
            new MemberRecord(char.IsUpper(node)), 1, new NodeRecord(node == 'x' ? "unfit" : null, 0)))];
        string Place(string holders)
        {
            Dictionary<string, string> targets =
                Placement.Of(holders.Select((holder, at) => ($"{at}", holder == '-' ? null : $"{holder}")), peers);
            return string.Concat(holders.Select((_, at) => targets.GetValueOrDefault($"{at}", "-")));
        }

        Assert.Equal(after, Place(before));
        Assert.Equal(after, Place(after));
    }
}
