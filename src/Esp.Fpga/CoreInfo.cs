namespace Esp.Fpga;

/// <param name="Major">Changes when the host interface does.</param>
/// <param name="Minor">Changes with additions.</param>
/// <param name="Slots">SAs in each direction.</param>
/// <param name="IndexRows">In each way of the inbound index.</param>
/// <param name="MaxFrame">In bytes, from the Ethernet header on, without mark or FCS.</param>
internal readonly record struct CoreInfo(int Major, int Minor, int Slots, int IndexRows, int MaxFrame);

/// <summary>Frames since the last reset. Each counts in exactly one; the self-test's count in none.</summary>
/// <param name="Sealed">Encrypted and sent.</param>
/// <param name="PassedOut">Unmarked, and sent untouched.</param>
/// <param name="NoSa">Marked for an SA that the core lacks, and dropped.</param>
/// <param name="Malformed">Marked but not ESP as the core parses it, and dropped.</param>
/// <param name="BrokenOut">Too long, or cut by a reset, and dropped.</param>
/// <param name="Opened">Verified and decrypted.</param>
/// <param name="PassedIn">Given to the host untouched.</param>
/// <param name="Failed">Given to the host as cipher text, with a wrong tag.</param>
/// <param name="Escaped">Came from the wire looking marked.</param>
/// <param name="BrokenIn">Too long, or cut by a reset, and dropped.</param>
internal readonly record struct CoreCounters(
    ulong Sealed, ulong PassedOut, ulong NoSa, ulong Malformed, ulong BrokenOut,
    ulong Opened, ulong PassedIn, ulong Failed, ulong Escaped, ulong BrokenIn);
