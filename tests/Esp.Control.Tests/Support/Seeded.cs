using CsCheck;

namespace Esp.Control.Tests;

internal static class Seeded
{
    public static Gen<T> OneOf<T>(params T[] values) => Gen.Int[0, values.Length - 1].Select(i => values[i]);

    /// <summary>The same cases on every run. CsCheck's own seed fixes only the first.</summary>
    public static void Sample<T>(Gen<T> cases, Action<T> check, int count = 4000)
    {
        var random = new PCG(1, 4303);
        for (int i = 0; i < count; i++)
            check(cases.Generate(random, null, out _));
    }
}
