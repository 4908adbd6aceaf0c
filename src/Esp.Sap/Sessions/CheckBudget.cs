using System.Net;

namespace Esp.Sap;

/// <summary>
/// Limits how many packets a second get public-key cryptography. One source gets a tenth of all, so that it cannot
/// crowd out the others without forging addresses. One thread at a time.
/// </summary>
internal sealed class CheckBudget
{
    public const int PerSecond = 200, PerSource = 20;

    private readonly Dictionary<IPAddress, int> _bySource = [];
    private long _second;
    private int _used;

    public bool TryTake(IPAddress source, DateTimeOffset now)
    {
        if (now.ToUnixTimeSeconds() != _second)
        {
            (_second, _used) = (now.ToUnixTimeSeconds(), 0);
            _bySource.Clear();
        }
        if (_used == PerSecond || _bySource.GetValueOrDefault(source) == PerSource)
            return false;
        _used++;
        _bySource[source] = _bySource.GetValueOrDefault(source) + 1;
        return true;
    }

    /// <summary>Undoes the last take, for a packet that has proved to be news from a trusted signer.</summary>
    public void Refund(IPAddress source)
    {
        _used--;
        _bySource[source]--;
    }
}
