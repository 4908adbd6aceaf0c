using System.Buffers.Binary;
using System.Net;
using System.Net.Sockets;

namespace Esp.Sap;

/// <summary>Whose header a packet has. The deployed one says version 1, and the older draft's says 2.</summary>
internal enum Dialect { Rfc2974, Draft }

/// <summary>
/// A packet taken apart, with nothing yet verified, decrypted or inflated. Every refusal in this library is an
/// <see cref="InvalidDataException"/> of one line, which quotes no input.
/// </summary>
internal sealed record SapPacket(Dialect Dialect, IPAddress Origin, ushort Hash)
{
    public const int Port = 9875, MaxBytes = 65507;

    public static readonly DateTimeOffset NtpEpoch = new(1900, 1, 1, 0, 0, 0, TimeSpan.Zero);

    private const int Ipv6Bit = 0x10, ReservedBit = 8, DeletionBit = 4, EncryptedBit = 2, CompressedBit = 1;

    public bool IsDeletion { get; init; }

    public bool IsCompressed { get; init; }

    /// <summary>NTP seconds. Exactly the encrypted packets have one.</summary>
    public uint? Timeout { get; init; }

    public bool IsEncrypted => Timeout is not null;

    public Authentication? Authentication { get; init; }

    /// <summary>All that follows the time-out, or would.</summary>
    public ReadOnlyMemory<byte> Body { get; init; }

    // Listeners ignore it, and yet a signature covers it.
    private bool IsReservedSet { get; init; }

    public static SapPacket Parse(ReadOnlyMemory<byte> datagram)
    {
        ReadOnlySpan<byte> head = Take(ref datagram, 4, "header").Span;
        int flags = head[0];
        Dialect dialect = (flags >> 5) switch
        {
            1 => Dialect.Rfc2974,
            2 => Dialect.Draft,
            var version => throw new InvalidDataException($"it has the unknown version {version}"),
        };
        if (dialect == Dialect.Draft && (flags & (Ipv6Bit | ReservedBit)) != 0)
            throw new InvalidDataException($"it has the unknown message type {(flags >> 2) & 7}");
        var origin = new IPAddress(Take(ref datagram, (flags & Ipv6Bit) == 0 ? 4 : 16, "origin").Span);
        return new SapPacket(dialect, origin, BinaryPrimitives.ReadUInt16BigEndian(head[2..]))
        {
            IsReservedSet = (flags & ReservedBit) != 0,
            IsDeletion = (flags & DeletionBit) != 0,
            IsCompressed = (flags & CompressedBit) != 0,
            Authentication = head[1] == 0 ? null
                : Authentication.Parse(Take(ref datagram, 4 * head[1], "authentication header"), dialect),
            Timeout = (flags & EncryptedBit) == 0 ? null
                : BinaryPrimitives.ReadUInt32BigEndian(Take(ref datagram, 4, "time-out").Span),
            Body = datagram,
        };
    }

    public byte[] Encode()
    {
        bool isIpv6 = Origin.AddressFamily == AddressFamily.InterNetworkV6;
        if (isIpv6 && Dialect == Dialect.Draft)
            throw new InvalidDataException("the draft's header has no room for an IPv6 origin");
        int flags = (Dialect == Dialect.Draft ? 0x40 : 0x20) | (isIpv6 ? Ipv6Bit : 0)
            | (IsReservedSet ? ReservedBit : 0) | (IsDeletion ? DeletionBit : 0)
            | (IsEncrypted ? EncryptedBit : 0) | (IsCompressed ? CompressedBit : 0);
        byte[] authentication = Authentication?.Encode(Dialect) ?? [];
        byte[] timeout = Timeout is { } t ? [(byte)(t >> 24), (byte)(t >> 16), (byte)(t >> 8), (byte)t] : [];
        byte[] packet =
        [
            (byte)flags, (byte)(authentication.Length / 4), (byte)(Hash >> 8), (byte)Hash,
            .. Origin.GetAddressBytes(), .. authentication, .. timeout, .. Body.Span,
        ];
        return packet.Length <= MaxBytes ? packet : throw new InvalidDataException("it does not fit a datagram");
    }

    /// <summary>RFC 2974 8: the whole packet as it would be without authentication.</summary>
    public byte[] SignedBytes() => (this with { Authentication = null }).Encode();

    /// <summary>The count of NTP seconds starts again in 2036, so this is the reading nearest to now.</summary>
    public DateTimeOffset? TimeoutNear(DateTimeOffset now) => Timeout is { } seconds
        ? DateTimeOffset.FromUnixTimeSeconds(now.ToUnixTimeSeconds() + (int)(seconds - NtpSeconds(now)))
        : null;

    public static uint NtpSeconds(DateTimeOffset time) =>
        (uint)(time.ToUnixTimeSeconds() - NtpEpoch.ToUnixTimeSeconds());

    private static ReadOnlyMemory<byte> Take(ref ReadOnlyMemory<byte> rest, int count, string what)
    {
        if (rest.Length < count)
            throw new InvalidDataException($"it ends within its {what}");
        ReadOnlyMemory<byte> taken = rest[..count];
        rest = rest[count..];
        return taken;
    }
}
