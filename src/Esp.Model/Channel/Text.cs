using System.Runtime.CompilerServices;
using System.Text;

namespace Esp.Model;

/// <summary>An id or other name: UTF-8 without NUL, padded with zeros. Names compare and sort by their bytes.</summary>
[InlineArray(MaxBytes)]
internal struct Name
{
    public const int MaxBytes = 128;
    private byte _first;

    public Name(string text) => Encoding.UTF8.GetBytes(text, this);

    public readonly int CompareTo(in Name other) => ((ReadOnlySpan<byte>)this).SequenceCompareTo(other);

    public override readonly string ToString() => PaddedText.Read(this);
}

/// <summary>A path or a device's arguments, held like a <see cref="Name"/>.</summary>
[InlineArray(MaxBytes)]
internal struct LongText
{
    public const int MaxBytes = 1024;
    private byte _first;

    public LongText(string text) => Encoding.UTF8.GetBytes(text, this);

    public override readonly string ToString() => PaddedText.Read(this);
}

file static class PaddedText
{
    public static string Read(ReadOnlySpan<byte> bytes) => Encoding.UTF8.GetString(bytes.TrimEnd((byte)0));
}
