namespace Esp.Core;

internal static class Esn
{
    /// <summary>
    /// Guesses a 64-bit sequence number from its low half (RFC 4303 A2.2): the first with those bits at or after the
    /// window's left edge. Without a window, the nearest to the top.
    /// </summary>
    [MethodImpl(AggressiveInlining)]
    public static ulong Infer(uint low, ulong top, int width)
    {
        ulong behind = width == 0 ? int.MaxValue : (uint)width - 1;
        ulong left = top > behind ? top - behind : 0;
        return left + (low - (uint)left);
    }
}
