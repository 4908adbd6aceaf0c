using System.Threading.Channels;

namespace Esp.Control;

/// <summary>Tells the log where a bypass could take IKE's traffic, as the policies of any owner change.</summary>
internal sealed class BypassWatch(Gateway gateway)
{
    /// <summary>For each change of a bypass or a discard, since peers could otherwise fill the log.</summary>
    private const int MostWarnings = 20;

    private static readonly TimeSpan Pause = TimeSpan.FromSeconds(1);

    private readonly HashSet<Exposure> _told = [];
    private HashSet<Policy> _examined = IkeIndex.NewSet();
    private BypassReview _review = new(new IkeIndex());
    private int _warningsLeft;

    /// <summary>Returns when it is cancelled.</summary>
    public async Task RunAsync(CancellationToken stop)
    {
        try
        {
            await WatchAsync(stop);
        }
        catch (OperationCanceledException)
        {
            // The supervisor decides how the gateway ends.
        }
    }

    private async Task WatchAsync(CancellationToken stop)
    {
        ChannelReader<bool> changed = await gateway.ReadAsync(tables => tables.Ike.Changed);
        while (await changed.ReadAsync(stop))
        {
            (BypassReview review, Policy[] own) = await gateway.ReadAsync(tables =>
                (new BypassReview(tables.Ike), tables.Ike.Bypasses.Count == 0 ? [] : tables.Ike.Own.ToArray()));
            Report(review, own);
            await Task.Delay(Pause, stop);
        }
    }

    private void Report(BypassReview review, Policy[] own)
    {
        IEnumerable<Exposure> found = [];
        if (!review.HasSameBypasses(_review) || review.LacksDiscardOf(_review))
            _told.Clear();
        if (!review.HasSameBypasses(_review) || !review.HasSameDiscards(_review))
        {
            (_review, _examined, _warningsLeft) = (review, IkeIndex.NewSet(), MostWarnings);
            found = BypassReview.UsesIke(gateway.Settings) ? review.OfUnknownTunnels() : [];
        }
        found = found.Concat(own.Where(policy => !_examined.Contains(policy)
            && (policy.Action == PolicyAction.Protect || Hold.Is(policy))).SelectMany(review.OfTunnel));
        foreach (Exposure exposure in found.Where(_told.Add).Take(_warningsLeft))
        {
            Terminal.Warn($"warning: {exposure}");
            if (--_warningsLeft == 0)
                Terminal.Warn("warning: no more is said of bypasses and IKE until a bypass or a discard changes");
        }
        _examined.Clear();
        _examined.UnionWith(own);
    }
}
