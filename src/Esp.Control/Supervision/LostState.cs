using Esp.Core;

namespace Esp.Control;

/// <summary>The store and the dataplane's state vouch for each other, so that neither is lost in silence.</summary>
internal static class LostState
{
    /// <summary>The operator's leave to start all the same. A file, unlike an option, can serve just once.</summary>
    private const string Leave = "start-afresh";

    public static void RefuseIfCountersAreLost(string directory, Facts facts)
    {
        string path = Path.Combine(directory, StateRecords.FileName);
        if (facts.HasSas && !File.Exists(path))
        {
            Refuse(directory, $"{path} is missing, so it is not known which sequence numbers were used; "
                + "use esp restore, or change every SA's keys and create");
        }
    }

    public static void RefuseIfStoreIsLost(string directory)
    {
        if (!Store.Exists(directory) && File.Exists(Path.Combine(directory, StateRecords.FileName)))
        {
            Refuse(directory, $"the store {Store.PathIn(directory)} is missing or empty; use esp restore, or to go "
                + "on without what was put over REST, create");
        }
    }

    public static void EndLeave(string directory) => FailureException.Guard($"cannot remove {Leave}", () =>
    {
        File.Delete(Path.Combine(directory, Leave));
        return 0;
    });

    private static void Refuse(string directory, string cause)
    {
        if (!File.Exists(Path.Combine(directory, Leave)))
            throw new FailureException($"{cause} the empty file {Path.Combine(directory, Leave)}");
    }
}
