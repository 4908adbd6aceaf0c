using System.Collections.Concurrent;
using System.Security.Cryptography;

namespace Esp.Control;

/// <summary>What has gone wrong with each group since the start. Any thread may read.</summary>
internal sealed class GroupHealth
{
    private readonly ConcurrentDictionary<string, Report> _reports = [];

    public Report Of(string id) => _reports.GetValueOrDefault(id);

    public void Forget(string id) => _reports.TryRemove(id, out _);

    /// <summary>Anybody on the network can cause this, so it is not logged.</summary>
    public void Refused(string id, string cause) =>
        _reports[id] = Of(id) with { Refusals = Of(id).Refusals + 1, LastRefusal = cause };

    /// <summary>Takes a step for which no client waits, and says whether it went through.</summary>
    public async Task<bool> TryAsync(string id, Func<Task> step)
    {
        string? problem = null;
        try
        {
            await step();
        }
        catch (Exception error) when (error is FailureException or RefusalException or InvalidDataException
            or CryptographicException)
        {
            problem = error.Message;
            if (problem != Of(id).Problem)
                Terminal.Warn($"warning: group {id}: {problem}");
        }
        _reports[id] = Of(id) with { Problem = problem, FailedAt = problem is null ? 0 : Environment.TickCount64 };
        return problem is null;
    }

    /// <summary>A step that has failed is tried once a second.</summary>
    public bool IsResting(string id) =>
        Of(id) is { Problem: not null } report && Environment.TickCount64 - report.FailedAt < 1000;

    internal readonly record struct Report(long Refusals, string? LastRefusal, string? Problem, long FailedAt);
}
