namespace Esp.Model;

/// <summary>One step of a walk over all SAs.</summary>
/// <param name="Step">From 0.</param>
/// <param name="Floor">Only SAs that have passed more bytes than this are of interest.</param>
internal readonly record struct TrafficQuery(int Step, ulong Floor);

/// <summary>What an SA has passed since the walk before.</summary>
internal struct SaTraffic
{
    public Name Id;
    public ulong Packets, Bytes;
}
