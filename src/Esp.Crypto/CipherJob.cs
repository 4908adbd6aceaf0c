using System.Runtime.InteropServices;

namespace Esp.Crypto;

/// <summary>One packet to seal or open in place. Mirrors <c>struct cipher_job</c>.</summary>
[StructLayout(LayoutKind.Sequential, Size = 32)]
internal unsafe struct CipherJob
{
    /// <summary>Made by <see cref="CipherSuite.ExpandKey"/>.</summary>
    public byte* Key;

    /// <summary>SPI, sequence number, IV, payload and ICV.</summary>
    public byte* Esp;

    /// <summary>Of the payload with its padding and trailer. Whole blocks for CBC.</summary>
    public int Length;

    /// <summary>In host order. Used only if the key was expanded for extended sequence numbers.</summary>
    public uint SequenceHigh;

    /// <summary>Written by opening. Where it is false the payload is unauthenticated and must be dropped.</summary>
    public bool Ok;
}
