namespace Esp.Core;

/// <summary>
/// Counts the steps that the control thread spends on changes, and interrupts a long change for the upkeep that cannot
/// wait. Every loop of a change whose length follows the size of the change or of a table reports here.
/// </summary>
internal sealed class WorkMeter
{
    public const int StepsBetweenUpkeeps = 1024;

    private long _nextUpkeep;

    public long Steps { get; private set; }

    /// <summary>It runs while the tables are half changed, so it must not touch them, and must not throw.</summary>
    public Action? Upkeep { get; set; }

    public void Count(int steps = 1)
    {
        Steps += steps;
        if (Steps < _nextUpkeep)
            return;
        _nextUpkeep = Steps + StepsBetweenUpkeeps;
        Upkeep?.Invoke();
    }
}
