using System.Runtime.Intrinsics;

namespace Esp.Model;

/// <summary>A network; or, where its host bits are set, an interface's address in that network.</summary>
internal readonly record struct Prefix(Address Address, int Length)
{
    public Prefix Network => this with { Address = Address with { Bytes = Address.Bytes & Mask(Length) } };

    public static Vector128<byte> Mask(int length)
    {
        Span<byte> bytes = stackalloc byte[16];
        for (int i = 0; i < 16; i++)
            bytes[i] = (byte)(0xFF00 >> Math.Clamp(length - (8 * i), 0, 8));
        return Vector128.Create<byte>(bytes);
    }

    public bool Contains(Address address) =>
        address.Version == Address.Version && ((address.Bytes ^ Address.Bytes) & Mask(Length)) == Vector128<byte>.Zero;

    public override string ToString() => $"{Address}/{Length}";
}
