namespace Esp.Control;

/// <summary>Guesses which word was meant.</summary>
internal static class Spelling
{
    private const int LongestWord = 40;

    /// <summary>Null if no candidate is near.</summary>
    public static string? Nearest(string typed, IReadOnlyList<string> candidates)
    {
        if (typed.Length is 0 or > LongestWord || candidates.Count == 0)
            return null;
        string nearest = candidates.MinBy(candidate => Distance(typed, candidate))!;
        if (Distance(typed, nearest) <= Math.Max(1, (typed.Length + 1) / 3))
            return nearest;
        return typed.Length < 3 ? null : candidates.FirstOrDefault(candidate =>
            candidate.Contains(typed, StringComparison.OrdinalIgnoreCase)
            || typed.StartsWith(candidate, StringComparison.OrdinalIgnoreCase));
    }

    // Edits that turn one into the other, where swapping two neighbours is one edit.
    private static int Distance(string a, string b)
    {
        (a, b) = (a.ToUpperInvariant(), b.ToUpperInvariant());
        int[,] cost = new int[a.Length + 1, b.Length + 1];
        for (int i = 0; i <= a.Length; i++)
        {
            for (int j = 0; j <= b.Length; j++)
            {
                cost[i, j] = i == 0 || j == 0 ? i + j : Math.Min(
                    Math.Min(cost[i - 1, j], cost[i, j - 1]) + 1, cost[i - 1, j - 1] + (a[i - 1] == b[j - 1] ? 0 : 1));
                if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
                    cost[i, j] = Math.Min(cost[i, j], cost[i - 2, j - 2] + 1);
            }
        }
        return cost[a.Length, b.Length];
    }
}
