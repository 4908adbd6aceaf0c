using System.Net;
using System.Net.Sockets;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Runtime.Intrinsics;

namespace Esp.Model;

/// <summary>An IP address as a value. IPv4 fills the first four bytes, and the rest are zero.</summary>
/// <param name="Bytes">In network order.</param>
/// <param name="Version">4 or 6; 0 for no address.</param>
[StructLayout(LayoutKind.Sequential, Pack = 4)]
internal readonly record struct Address(Vector128<byte> Bytes, int Version)
{
    public bool IsNone => Version == 0;

    public int Bits => Version == 4 ? 32 : 128;

    public bool IsMulticast => Version == 4 ? Bytes[0] >> 4 == 0xE : Bytes[0] == 0xFF;

    public bool IsUnspecified => Bytes == Vector128<byte>.Zero;

    public bool IsLoopback => Version == 4 ? Bytes[0] == 127 : Bytes.AsUInt64() == Vector128.Create(0, 1UL << 56);

    /// <summary>Whether the address means something on one link only, so that no router may pass it on.</summary>
    public bool IsLinkScoped => Version == 4
        ? Bytes.AsUInt16()[0] == 0xFEA9 || (Bytes.AsUInt32()[0] & 0xFFFFFF) == 0xE0 || Bytes.AsInt32()[0] == -1
        : (Bytes.AsUInt16()[0] & 0xC0FF) == 0x80FE || (Bytes[0] == 0xFF && (Bytes[1] & 0xF) <= 2);

    public static Address From(IPAddress address)
    {
        Span<byte> bytes = stackalloc byte[16];
        bytes.Clear();
        address.TryWriteBytes(bytes, out _);
        return new(Vector128.Create<byte>(bytes), address.AddressFamily == AddressFamily.InterNetwork ? 4 : 6);
    }

    [MethodImpl(MethodImplOptions.AggressiveInlining)]
    public static Address V4(uint networkOrder) => new(Vector128.CreateScalar(networkOrder).AsByte(), 4);

    public IPAddress ToIPAddress()
    {
        Span<byte> bytes = stackalloc byte[16];
        Bytes.CopyTo(bytes);
        return new IPAddress(bytes[..(Bits / 8)]);
    }

    public override string ToString() => IsNone ? "" : ToIPAddress().ToString();
}
