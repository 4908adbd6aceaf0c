namespace Esp.Core.Tests;

/// <summary>Has Spin explore every interleaving of the window's model.</summary>
public sealed class InterleavingTests
{
    [Fact]
    public void No_interleaving_accepts_a_number_twice_or_refuses_a_fresh_one()
    {
        string report = Explore("NO_MISTAKE");
        Assert.Contains("errors: 0", report);
        Assert.DoesNotContain("Search not completed", report);
        Assert.DoesNotContain("too small", report);
    }

    [Theory]
    [InlineData("TOP_READ_BEFORE_SLOT")]
    [InlineData("TOP_RAISED_LAST")]
    [InlineData("TOP_STORED_PLAINLY")]
    [InlineData("SLOT_STORED_PLAINLY")]
    [InlineData("LAP_IGNORED")]
    [InlineData("RING_TOO_SMALL")]
    public void The_model_checker_catches_each_mutant(string mutant) =>
        Assert.Contains("assertion violated", Explore(mutant));

    private static string Explore(string variant)
    {
        using Scratch scratch = new();
        File.Copy(Repository.File("tests/Esp.Core.Tests/Replay/ReplayWindow.pml"), scratch.PathOf("model.pml"));
        scratch.Run("spin", $"-D{variant}", "-a", "model.pml");
        scratch.Run("gcc", "-DSAFETY", "-w", "-o", "pan", "pan.c");
        return scratch.Run(scratch.PathOf("pan"), "-n", "-w20");
    }
}
