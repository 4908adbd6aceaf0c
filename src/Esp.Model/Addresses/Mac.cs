using System.Globalization;

namespace Esp.Model;

/// <summary>An Ethernet address; its first byte is the lowest of <paramref name="Bits"/>.</summary>
internal readonly record struct Mac(ulong Bits)
{
    public static Mac Broadcast => new(0xFFFF_FFFF_FFFF);

    public bool IsNone => Bits == 0;

    public bool IsMulticast => (Bits & 1) != 0;

    public override string ToString() =>
        string.Join(':', BitConverter.GetBytes(Bits)[..6].Select(b => b.ToString("x2", CultureInfo.InvariantCulture)));
}
