using System.Buffers.Binary;
using System.Security.Cryptography;

namespace Esp.Model;

/// <summary>
/// A validated SA, with every default filled in. Putting an id again with the same direction, SPI, keys and ESN keeps
/// its counters, window and age, and ignores <see cref="Sequence"/>; otherwise it is a new SA. Before
/// <see cref="Request.Start"/>, such an SA likewise goes on from where the last run left it, if that is further.
/// </summary>
internal struct SaSpec
{
    /// <summary>The most connections that may send dummy packets or keep a constant rate at one time.</summary>
    public const int MaxPaced = 1024;

    /// <summary>A new SA counts as a rekey if its connection then has from two to so many in its direction.</summary>
    public const int MostInRekey = 4;

    public Name Id;
    public Name Connection;
    public KeyMaterial Keys;
    public SaSettings Settings;

    /// <summary>The last number sent, or the highest seen.</summary>
    public ulong Sequence;

    /// <summary>A cluster's: it stands by until a <see cref="SaGrant"/>, and its state is not kept here.</summary>
    public bool IsShared;

    /// <summary>Finds the SA's state again after a restart. <see cref="ChangeWriter"/> fills it in.</summary>
    public UInt128 Identity;

    /// <summary>
    /// A digest of all that makes an SA the same one. It is stored, so how it is made must never change.
    /// </summary>
    public readonly UInt128 ComputeIdentity()
    {
        Span<byte> input = stackalloc byte[Name.MaxBytes + 8 + 128];
        input.Clear();
        ((ReadOnlySpan<byte>)Id).CopyTo(input);
        Span<byte> rest = input[Name.MaxBytes..];
        BinaryPrimitives.WriteUInt32LittleEndian(rest, Settings.Spi);
        (rest[4], rest[5]) = ((byte)Settings.Direction, (byte)((Settings.Esn ? 128 : 0) | Keys.KeyAndSalt.Length));
        (rest[6], rest[7]) = ((byte)Keys.Cipher, (byte)Keys.Integrity);
        Keys.KeyAndSalt.CopyTo(rest[8..]);
        Keys.IntegrityKey.CopyTo(rest[72..]);
        Span<byte> digest = stackalloc byte[SHA256.HashSizeInBytes];
        SHA256.HashData(input, digest);
        CryptographicOperations.ZeroMemory(input);
        return BinaryPrimitives.ReadUInt128LittleEndian(digest) | 1;
    }
}

/// <summary>An SA apart from its names and keys.</summary>
internal record struct SaSettings
{
    public Direction Direction;
    public SaMode Mode;
    public SaLookup Lookup;
    public bool Esn;
    public uint Spi;

    /// <summary>Of the ESP packet as it travels. An inbound SA may lack those that its lookup does not use.</summary>
    public Address Source, Destination;

    /// <summary>0 turns the inbound check off, and lets an outbound counter roll over.</summary>
    public int ReplayWindow;

    /// <summary>As on the wire; both 0 for raw ESP.</summary>
    public ushort UdpSourcePort, UdpDestinationPort;

    /// <summary>Outbound, in UDP: a NAT keepalive follows this long a silence. 0 for none.</summary>
    public int KeepaliveSeconds;

    public LifetimeLimits Soft, Hard;
    public TfcSettings Tfc;

    /// <summary>Outbound tunnels: the outer DSCP and flow label; null copies the inner one.</summary>
    public int? Dscp, FlowLabel;

    public DontFragment Df;

    /// <summary>Lowers the MSS of TCP SYNs that use the SA to what fits the tunnel.</summary>
    public bool ClampMss;

    /// <summary>RFC 5374 3.1: the outer header repeats the inner address.</summary>
    public bool PreserveSource, PreserveDestination;

    /// <summary>RFC 6054: the top 8, 12 or 16 bits of each IV name the sender. 0 bits for none.</summary>
    public int SenderId, SenderIdBits;

    /// <summary>Inbound with ESN: after this many failures in a row (0 for never), try so many high halves.</summary>
    public int ResyncAfterFailures, ResyncTries;
}

internal enum Direction : byte
{
    In, Out,
}

internal enum SaMode : byte
{
    Tunnel, Transport,
}

internal enum SaLookup : byte
{
    Spi, SpiDestination, SpiDestinationSource,
}

/// <summary>The DF bit of a tunnel's outer IPv4 header (RFC 4301 8.1).</summary>
internal enum DontFragment : byte
{
    Copy, Set, Clear,
}

/// <summary>0 is no limit. Bytes are those of the packets that the SA protects.</summary>
internal readonly record struct LifetimeLimits(ulong Seconds, ulong Bytes, ulong Packets);

/// <summary>Traffic flow confidentiality for an outbound SA; all zero is off.</summary>
internal record struct TfcSettings
{
    public const int PadToMtu = 65535;

    /// <summary>Tunnel mode: shorter inner packets are padded to this size, but never past what fits the MTU.</summary>
    public int PadTo;

    public int DummiesPerSecond;

    /// <summary>A dummy's payload has a random size in this range, before <see cref="PadTo"/>.</summary>
    public int DummyMinBytes, DummyMaxBytes;

    /// <summary>Gaps between dummies are exponentially distributed, not equal.</summary>
    public bool RandomTiming;

    /// <summary>Constant rate: so many packets a second leave, real if any wait and dummies otherwise.</summary>
    public int PacketsPerSecond;

    public readonly bool IsPaced => DummiesPerSecond > 0 || PacketsPerSecond > 0;
}
