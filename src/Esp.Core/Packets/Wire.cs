using System.Buffers.Binary;

namespace Esp.Core;

/// <summary>Numbers in network byte order, at any alignment.</summary>
internal static unsafe class Wire
{
    [MethodImpl(AggressiveInlining)]
    public static ushort Read16(byte* at) => BinaryPrimitives.ReverseEndianness(*(ushort*)at);

    [MethodImpl(AggressiveInlining)]
    public static uint Read32(byte* at) => BinaryPrimitives.ReverseEndianness(*(uint*)at);

    [MethodImpl(AggressiveInlining)]
    public static void Write16(byte* at, int value) => *(ushort*)at = Swap16(value);

    [MethodImpl(AggressiveInlining)]
    public static void Write32(byte* at, uint value) => *(uint*)at = BinaryPrimitives.ReverseEndianness(value);

    [MethodImpl(AggressiveInlining)]
    public static void Write64(byte* at, ulong value) => *(ulong*)at = BinaryPrimitives.ReverseEndianness(value);

    [MethodImpl(AggressiveInlining)]
    public static ushort Swap16(int value) => BinaryPrimitives.ReverseEndianness((ushort)value);

    [MethodImpl(AggressiveInlining)]
    public static uint Swap32(uint value) => BinaryPrimitives.ReverseEndianness(value);

    [MethodImpl(AggressiveInlining)]
    public static Mac ReadMac(byte* at) => new(*(uint*)at | ((ulong)*(ushort*)(at + 4) << 32));

    public static void WriteMac(byte* at, Mac mac)
    {
        *(uint*)at = (uint)mac.Bits;
        *(ushort*)(at + 4) = (ushort)(mac.Bits >> 32);
    }

    public static Address ReadAddress(byte* at, int version) =>
        version == 4 ? Address.V4(*(uint*)at) : new(Vector128.Load(at), 6);

    public static void WriteAddress(byte* at, in Address address)
    {
        if (address.Version == 4)
            *(uint*)at = address.Bytes.AsUInt32().ToScalar();
        else
            address.Bytes.Store(at);
    }

    /// <summary>The two ranges may overlap.</summary>
    public static void Copy(byte* from, byte* to, int length) => NativeMemory.Copy(from, to, (nuint)length);

    public static void Clear(byte* at, int length) => NativeMemory.Clear(at, (nuint)length);
}
