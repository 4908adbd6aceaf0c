namespace Esp.Testing;

/// <summary>Seeded damage to encoded data.</summary>
internal static class Damage
{
    // Tags and lengths that send a decoder down its rarer paths.
    private static readonly byte[] Telling =
        [0, 1, 2, 3, 4, 5, 6, 0x24, 0x30, 0x31, 0x7F, 0x80, 0x81, 0x84, 0xA0, 0xFF];

    public static IEnumerable<byte[]> Of(byte[] original, int count)
    {
        var random = new Random(original.Length);
        for (int i = 0; i < count; i++)
        {
            List<byte> bytes = [.. original];
            for (int edits = random.Next(1, 4); edits > 0 && bytes.Count > 0; edits--)
                Edit(bytes, random.Next(bytes.Count), random);
            yield return [.. bytes];
        }
    }

    /// <summary>Whether the step went through. If not, it must have given a refusal of one printable line.</summary>
    public static bool Survives(Action step)
    {
        if (Record.Exception(step) is not { } error)
            return true;
        Assert.True(error is InvalidDataException, error.ToString());
        Assert.Matches(@"^\P{C}+\z", error.Message);
        return false;
    }

    private static void Edit(List<byte> bytes, int at, Random random)
    {
        switch (random.Next(12))
        {
            case 0:
                bytes.RemoveRange(at, random.Next(bytes.Count - at + 1));
                break;
            case 1:
                bytes.Insert(at, (byte)random.Next(256));
                break;
            case < 6:
                bytes[at] = Telling[random.Next(Telling.Length)];
                break;
            default:
                bytes[at] ^= (byte)(1 << random.Next(8));
                break;
        }
    }
}
