using System.Buffers;
using System.Globalization;
using System.Text;

namespace Esp.Model;

/// <summary>
/// Decides which characters must not reach a terminal or a log as they are, because they steer it, break or reorder a
/// line, or cannot be seen. They are spelled as in JSON, so escaping a JSON text keeps its meaning.
/// </summary>
internal static class VisibleText
{
    public static bool IsInvisible(Rune rune) => Rune.GetUnicodeCategory(rune) switch
    {
        UnicodeCategory.Control or UnicodeCategory.Format or UnicodeCategory.LineSeparator
            or UnicodeCategory.ParagraphSeparator or UnicodeCategory.PrivateUse
            or UnicodeCategory.OtherNotAssigned => true,
        UnicodeCategory.SpaceSeparator => rune.Value != ' ',

        // Unicode's default-ignorable letters and marks (fillers and variation selectors), and the blank of Braille.
        _ => rune.Value is 0x34F or 0x115F or 0x1160 or 0x17B4 or 0x17B5 or (>= 0x180B and <= 0x180F) or 0x2800
            or 0x3164 or (>= 0xFE00 and <= 0xFE0F) or 0xFFA0 or (>= 0xE0100 and <= 0xE01EF),
    };

    public static string Escape(string text)
    {
        if (!text.AsSpan().ContainsAnyExceptInRange(' ', '~'))
            return text;
        var escaped = new StringBuilder(text.Length);
        for (ReadOnlySpan<char> rest = text; !rest.IsEmpty;)
        {
            bool isShown = Rune.DecodeFromUtf16(rest, out Rune rune, out int length) == OperationStatus.Done
                && !IsInvisible(rune);
            foreach (char unit in rest[..length])
                _ = isShown ? escaped.Append(unit) : escaped.Append(CultureInfo.InvariantCulture, $"\\u{(int)unit:x4}");
            rest = rest[length..];
        }
        return escaped.ToString();
    }
}
