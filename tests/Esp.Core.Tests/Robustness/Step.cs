namespace Esp.Core.Tests;

internal enum StepKind : byte
{
    LanFrame, WanFrame,

    /// <summary>An IP packet whose length and checksums are mended first.</summary>
    LanPacket, WanPacket,

    /// <summary>An ESP payload with its trailer, sealed as it is.</summary>
    Plaintext,

    /// <summary>An IP packet that is mended and protected; the second kind arrives in two fragments.</summary>
    Protected, ProtectedInFragments,
    Pause,
}

/// <summary>One thing that happens in a <see cref="FrameTrial"/>. Any bytes read as a list of steps.</summary>
internal sealed record Step(StepKind Kind, byte[] Bytes, int Sa = 0)
{
    private const int MaxSteps = 12;

    public static byte[] Write(IEnumerable<Step> steps) =>
        [.. steps.SelectMany(s => (byte[])[(byte)((int)s.Kind | (s.Sa << 3)), .. Be16(s.Bytes.Length), .. s.Bytes])];

    public static Step[] Read(byte[] input)
    {
        List<Step> steps = [];
        for (int at = 0; at + 3 <= input.Length && steps.Count < MaxSteps; at += 3 + steps[^1].Bytes.Length)
        {
            int end = Math.Min(input.Length, at + 3 + (input.U16(at + 1) & 0xFFF));
            steps.Add(new((StepKind)(input[at] & 7), input[(at + 3)..end], input[at] >> 3));
        }
        return [.. steps];
    }
}
