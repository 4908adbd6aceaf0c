using System.Numerics;

namespace Esp.Core;

/// <summary>
/// One worker's identifications for IP packets. Its low bits name the worker, so no two workers share one.
/// </summary>
internal struct IpIds
{
    private readonly uint _step;
    private uint _nextIpv4;
    private uint _nextIpv6;

    public IpIds(int worker, int workers)
    {
        _step = BitOperations.RoundUpToPowerOf2((uint)workers);
        _nextIpv4 = ((uint)Libc.Random() * _step) + (uint)worker;
        _nextIpv6 = ((uint)Libc.Random() * _step) + (uint)worker;
    }

    /// <summary>As it lies in a header.</summary>
    [MethodImpl(AggressiveInlining)]
    public ushort NextIpv4() => (ushort)(_nextIpv4 += _step);

    public uint NextIpv6() => _nextIpv6 += _step;
}
