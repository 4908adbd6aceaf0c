using Org.BouncyCastle.Bcpg.OpenPgp;

namespace Esp.Sap;

/// <summary>Finds where PGP packets end (RFC 4880 4.2), so that no decoder believes a false length.</summary>
internal static class PgpPackets
{
    /// <summary>With its header. Null unless it has a definite length, and is all there.</summary>
    public static int? FirstLength(ReadOnlySpan<byte> bytes)
    {
        (int Header, long Body)? lengths = bytes switch
        {
            [>= 0xC0, < 192 and var a, ..] => (2, a),
            [>= 0xC0, < 224 and var a, var b, ..] => (3, ((a - 192) << 8) + b + 192),
            [>= 0xC0, 255, var a, var b, var c, var d, ..] => (6, ((long)a << 24) + (b << 16) + (c << 8) + d),
            [>= 0xC0 or < 0x80, ..] => null,
            [var tag, var a, ..] when (tag & 3) == 0 => (2, a),
            [var tag, var a, var b, ..] when (tag & 3) == 1 => (3, (a << 8) + b),
            [var tag, var a, var b, var c, var d, ..] when (tag & 3) == 2 =>
                (5, ((long)a << 24) + (b << 16) + (c << 8) + d),
            _ => null,
        };
        return lengths is var (header, body) && header + body <= bytes.Length ? (int)(header + body) : null;
    }

    public static bool AreWhole(ReadOnlySpan<byte> bytes)
    {
        while (FirstLength(bytes) is { } length)
        {
            if ((bytes = bytes[length..]).IsEmpty)
                return true;
        }
        return false;
    }

    public static PgpObject First(ReadOnlySpan<byte> packets) =>
        AreWhole(packets) ? new PgpObjectFactory(packets.ToArray()).NextPgpObject() : throw new EndOfStreamException();

    public static string Id(long keyId) => $"pgp {keyId:X16}";
}
