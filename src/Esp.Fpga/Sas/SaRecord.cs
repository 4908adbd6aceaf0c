using System.Buffers.Binary;
using Esp.Model;

namespace Esp.Fpga;

/// <summary>An SA as the staging registers take it.</summary>
internal static class SaRecord
{
    public const int SaltSize = 4;

    private const int Salt = 32, Spi = 36, Generation = 40, Flags = 44, Behind = 48, Top = 56, HashPowers = 64;
    private const int Valid = 1 << 16, Aes256 = 1 << 17, Esn = 1 << 18;

    public static void Write(Span<byte> record, in SaSettings settings, ReadOnlySpan<byte> keyAndSalt)
    {
        ReadOnlySpan<byte> key = keyAndSalt[..^SaltSize];
        key.CopyTo(record);
        keyAndSalt[^SaltSize..].CopyTo(record[Salt..]);
        BinaryPrimitives.WriteUInt32BigEndian(record[Spi..], settings.Spi);
        BinaryPrimitives.WriteInt32LittleEndian(record[Flags..],
            settings.UdpDestinationPort | Valid | (key.Length == 32 ? Aes256 : 0) | (settings.Esn ? Esn : 0));

        // RFC 4303 A2.2; without a window, the nearest number to the top.
        int behind = settings.ReplayWindow == 0 ? int.MaxValue : settings.ReplayWindow - 1;
        BinaryPrimitives.WriteInt32LittleEndian(record[Behind..], behind);

        UInt128 hashKey = GcmMath.Encrypt(key, 0), power = hashKey;
        for (int at = HashPowers; at < Commands.StagingSize; at += 16, power = GcmMath.Multiply(power, hashKey))
            BinaryPrimitives.WriteUInt128BigEndian(record[at..], power);
    }

    public static void WriteTop(Span<byte> record, CoreSlot slot, ulong top)
    {
        BinaryPrimitives.WriteUInt32LittleEndian(record[Generation..], slot.Generation);
        BinaryPrimitives.WriteUInt64LittleEndian(record[Top..], top);
    }
}
