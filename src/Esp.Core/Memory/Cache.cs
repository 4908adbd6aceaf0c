using System.Runtime.Intrinsics.X86;

namespace Esp.Core;

internal static unsafe class Cache
{
    /// <summary>Harmless for any address, null too.</summary>
    [MethodImpl(AggressiveInlining)]
    public static void Prefetch(void* address) => Sse.Prefetch0(address);
}
