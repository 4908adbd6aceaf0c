using System.ComponentModel;
using System.Diagnostics;
using System.Runtime.InteropServices;

namespace Esp.Control;

internal sealed record TopView(
    [property: Description("The time over which the rates were measured.")] double Seconds,
    [property: Description("How many SAs the gateway has.")] int Sas,
    [property: Description("The busiest by bytes first. Idle SAs are left out.")] IReadOnlyList<SaRateView> Items);

internal sealed record SaRateView(
    string Id, string Connection, Direction Direction, string Spi, double PacketsPerSecond, double BitsPerSecond);

/// <summary>
/// Ranks the SAs by their traffic between two walks of the dataplane. All clients share the walks, so that the cost
/// does not follow their number.
/// </summary>
internal sealed class BusiestSas(Gateway gateway)
{
    public const int MaxItems = 100;

    /// <summary>A walk begins at least so many times its predecessor's duration after that began.</summary>
    private const int Spacing = 10;

    private static readonly TimeSpan ShortestPeriod = TimeSpan.FromMilliseconds(250), Stale = TimeSpan.FromSeconds(10);

    private readonly Lock _lock = new();
    private Task<TopView>? _ranking;
    private DataplaneClient? _walked;
    private long _walkedAt;
    private TimeSpan _period;

    public Task<TopView> RankAsync()
    {
        lock (_lock)
        {
            bool isDue = _ranking is null
                || (_ranking.IsCompleted && (!_ranking.IsCompletedSuccessfully || SinceWalk >= _period));
            return isDue ? _ranking = Task.Run(MeasureAsync) : _ranking!;
        }
    }

    private TimeSpan SinceWalk => Stopwatch.GetElapsedTime(_walkedAt);

    private async Task<TopView> MeasureAsync()
    {
        DataplaneClient dataplane = gateway.Dataplane;
        if (dataplane != _walked || SinceWalk > _period + Stale)
        {
            await WalkAsync(dataplane, ulong.MaxValue);
            await Task.Delay(ShortestPeriod);
        }
        double seconds = SinceWalk.TotalSeconds;
        List<SaTraffic> busiest = await WalkAsync(dataplane, 0);
        return await gateway.ReadAsync(tables => new TopView(Math.Round(seconds, 3), tables.Count(EntryKind.Sa),
        [
            .. from traffic in busiest
               let sa = (Sa?)tables.Find(EntryKind.Sa, traffic.Id.ToString())
               where sa is not null
               select new SaRateView(sa.Id, sa.Connection, sa.Settings.Direction, Output.Spi(sa.Settings.Spi),
                   Math.Round(traffic.Packets / seconds, 2), Math.Round(8.0 * traffic.Bytes / seconds)),
        ]));
    }

    /// <summary>The floor rises to the last of the best so far, so few SAs cross the channel.</summary>
    private async Task<List<SaTraffic>> WalkAsync(DataplaneClient dataplane, ulong floor)
    {
        (_walked, _walkedAt) = (dataplane, Stopwatch.GetTimestamp());
        List<SaTraffic> best = [];
        for (int step = 0, steps = 1; step < steps; step++)
        {
            byte[] reply = await dataplane.SendAsync(
                Request.WalkSas, MemoryMarshal.AsBytes<TrafficQuery>([new(step, floor)]).ToArray());
            steps = BitConverter.ToInt32(reply.AsSpan(^sizeof(int)));
            best.AddRange(MemoryMarshal.Cast<byte, SaTraffic>(reply.AsSpan(..^sizeof(int))));
            best = [.. best.OrderByDescending(traffic => traffic.Bytes).Take(MaxItems)];
            floor = best.Count == MaxItems ? best[^1].Bytes : floor;
        }
        _period = TimeSpan.FromTicks(Math.Max(ShortestPeriod.Ticks, Spacing * SinceWalk.Ticks));
        return best;
    }
}
