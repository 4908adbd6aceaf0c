using CsCheck;

namespace Esp.Core.Tests;

internal static class Seeded
{
    public static Gen<T> OneOf<T>(params T[] values) => Gen.Int[0, values.Length - 1].Select(i => values[i]);

    /// <summary>The same cases on every run. CsCheck's own seed fixes only the first.</summary>
    public static IEnumerable<T> Cases<T>(Gen<T> cases, int count)
    {
        PCG random = new(1, 4303);
        for (int i = 0; i < count; i++)
            yield return cases.Generate(random, null, out _);
    }
}
