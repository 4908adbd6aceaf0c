using System.Globalization;
using System.Text;
using System.Text.Json;
using System.Text.Unicode;

namespace Esp.Control;

/// <summary>Reads plain values. Each reader reports what is wrong, without repeating it, and then gives null.</summary>
internal static class Scalars
{
    public static ReadOnlySpan<byte> Unescaped(scoped in Utf8JsonReader reader)
    {
        if (!reader.ValueIsEscaped)
            return reader.ValueSpan;
        try
        {
            byte[] plain = new byte[reader.ValueSpan.Length];
            return plain.AsSpan(0, reader.CopyString(plain));
        }
        catch (InvalidOperationException)
        {
            return [0xFF]; // Half a surrogate pair: as wrong as any other broken UTF-8.
        }
    }

    /// <summary>The bytes between a string's quotation marks, or those of any other value.</summary>
    public static ReadOnlySpan<byte> Content(this Field field)
    {
        if (field.Kind != JsonTokenType.String)
            return field.Text;
        if (!field.Text.Contains((byte)'\\'))
            return field.Text[1..^1];
        var reader = new Utf8JsonReader(field.Text);
        reader.Read();
        return Unescaped(in reader);
    }

    /// <summary>A string or a number as text, trimmed; empty for anything else.</summary>
    public static string Token(this Field field) => field.Kind is JsonTokenType.String or JsonTokenType.Number
        ? Encoding.UTF8.GetString(field.Content()).Trim()
        : "";

    public static bool Is(this Field field, string word) =>
        field.Token().Equals(word, StringComparison.OrdinalIgnoreCase);

    public static string? String(this Field field, int maxBytes)
    {
        ReadOnlySpan<byte> bytes = field.Content();
        string? text = field.Kind == JsonTokenType.String ? Encoding.UTF8.GetString(bytes) : null;
        string? fault = text is null ? "must be a string, in double quotes"
            : !Utf8.IsValid(bytes) ? "is not valid Unicode; save the file as UTF-8"
            : FaultOfText(text, maxBytes);
        if (fault is null)
            return text;
        field.Refuse(fault);
        return null;
    }

    public static string? FaultOfText(string text, int maxBytes) =>
        text.Length == 0 ? "must not be empty"
        : Encoding.UTF8.GetByteCount(text) > maxBytes ? $"is longer than {maxBytes} bytes"
        : text.AsSpan().ContainsAnyInRange('\0', '\x1F') || text.AsSpan().ContainsAnyInRange('\x7F', '\x9F')
            ? "must not hold control characters"
        : char.IsWhiteSpace(text[0]) || char.IsWhiteSpace(text[^1]) ? "must not begin or end with a space"
        : null;

    public static bool? Boolean(this Field field) => field.Kind switch
    {
        JsonTokenType.True => true,
        JsonTokenType.False => false,
        _ => field.Refuse<bool>("must be true or false, without quotes"),
    };

    /// <summary>A whole number, which may be quoted, and then may be hexadecimal after <c>0x</c>.</summary>
    /// <param name="or">What else the caller accepts, for the message.</param>
    public static ulong? Unsigned(this Field field, ulong least, ulong most, string or = "") =>
        TryWhole(field.Token(), field.Kind == JsonTokenType.Number, out ulong value) && value >= least && value <= most
            ? value
            : field.Refuse<ulong>($"must be a whole number from {least} to {most}{or}");

    public static int? Integer(this Field field, int least, int most, string or = "") =>
        (int?)field.Unsigned((ulong)least, (ulong)most, or);

    /// <summary>A number, or <c>"first-last"</c>.</summary>
    public static (int First, int Last)? Range(this Field field, int most)
    {
        string[] ends = field.Token().Split('-', 2, StringSplitOptions.TrimEntries);
        bool bare = field.Kind == JsonTokenType.Number;
        return TryWhole(ends[0], bare, out ulong first) && TryWhole(ends[^1], bare, out ulong last)
            && first <= last && last <= (ulong)most
            ? ((int)first, (int)last)
            : field.Refuse<(int, int)>($"must be a number from 0 to {most}, or a rising range such as \"10-20\"");
    }

    /// <summary>Decodes hexadecimal without making a string, which could not be wiped. Gives its length.</summary>
    /// <param name="bytes">Receives as much as fits.</param>
    public static int? Hex(this Field field, Span<byte> bytes)
    {
        const string Cause = "must be a string of hexadecimal digits, two for each byte";
        ReadOnlySpan<byte> text = field.Content().Trim(" \t"u8);
        if (field.Kind != JsonTokenType.String)
            return field.Refuse<int>(Cause);
        if (text is [(byte)'0', (byte)'x' or (byte)'X', ..])
            text = text[2..];
        int length = 0;
        while (!(text = text.TrimStart(": "u8)).IsEmpty)
        {
            if (text.Length < 2 || !char.IsAsciiHexDigit((char)text[0]) || !char.IsAsciiHexDigit((char)text[1]))
                return field.Refuse<int>(Cause);
            if (length < bytes.Length)
                bytes[length] = (byte)((Nibble(text[0]) << 4) | Nibble(text[1]));
            length++;
            text = text[2..];
        }
        return length;
    }

    private static int Nibble(byte digit) => (digit & 0xF) + (9 * (digit >> 6));

    private static bool TryWhole(string text, bool isJsonNumber, out ulong value) => text is ['0', 'x' or 'X', ..]
        ? ulong.TryParse(text.AsSpan(2), NumberStyles.AllowHexSpecifier, null, out value)
        : ulong.TryParse(text, isJsonNumber ? NumberStyles.Float : NumberStyles.None, null, out value);
}
