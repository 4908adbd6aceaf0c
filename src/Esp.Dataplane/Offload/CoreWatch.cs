namespace Esp.Dataplane;

/// <summary>
/// Compares the frames that were marked for an FPGA core with those that it has counted. A marked frame holds plain
/// text, so one that the core never counts may have left as it was. It counts checks and not time, so that a paused
/// process is not taken for a fault.
/// </summary>
internal sealed class CoreWatch
{
    /// <summary>At twenty checks a second.</summary>
    private const int ChecksUntilDoubt = 5, ChecksUntilLoss = 60;

    private uint _counted;
    private ulong _marked;
    private int _silentChecks;
    private volatile bool _isInDoubt;

    /// <summary>Whether the core must get no more plain text until it has counted again. For any thread.</summary>
    public bool IsInDoubt => _isInDoubt;

    public bool IsLost => _silentChecks >= ChecksUntilLoss;

    /// <param name="counted">Read this first, so that it includes no frame that the second count lacks.</param>
    /// <param name="marked">All frames that the workers have marked so far.</param>
    public void Check(uint counted, ulong marked)
    {
        if (counted != _counted)
            (_counted, _marked, _silentChecks) = (counted, marked, 0);
        else if (marked != _marked)
            _silentChecks++;
        if (_isInDoubt != _silentChecks >= ChecksUntilDoubt)
            _isInDoubt = !_isInDoubt;
    }

    /// <summary>Takes the core's count before any frame is marked.</summary>
    public void Start(uint counted) => _counted = counted;
}
