using CsCheck;

namespace Esp.Core.Tests;

public sealed class MutationTests : IDisposable
{
    private readonly FrameTrial _trial = new();

    public void Dispose() => _trial.Dispose();

    [Fact]
    public void Packets_cut_off_at_any_length_harm_nothing() =>
        Assert.All(Seeds.All.SelectMany(steps => steps), step =>
        {
            for (int length = 0; length <= Math.Min(step.Bytes.Length, 100); length++)
                _trial.Run([step with { Bytes = step.Bytes[..length] }]);
        });

    [Fact]
    public void Mutated_frames_and_authentic_packets_with_wrong_insides_harm_nothing()
    {
        var value = Gen.OneOf(Gen.Byte, Seeded.OneOf<byte>(0, 1, 2, 4, 6, 8, 17, 32, 41, 43, 44, 50, 58, 59, 60, 255));
        var edits = Gen.Select(Gen.Int[0, 3], Gen.Int[-4, 90], value).Array[1, 4];
        var cases = Gen.Select(Gen.Int[0, Seeds.All.Length - 1], edits, Mutate).Array[1, 2];

        Assert.All(Seeded.Cases(cases, 15_000), parts => _trial.Run([.. parts.SelectMany(steps => steps)]));
    }

    private static Step[] Mutate(int seed, (int Step, int At, byte Value)[] edits)
    {
        Step[] steps = [.. Seeds.All[seed]];
        foreach ((int index, int at, byte value) in edits)
        {
            ref Step step = ref steps[index % steps.Length];
            if (step.Bytes.Length > 0)
                step = step with { Bytes = step.Bytes.With((at + step.Bytes.Length) % step.Bytes.Length, value) };
        }
        return steps;
    }
}
