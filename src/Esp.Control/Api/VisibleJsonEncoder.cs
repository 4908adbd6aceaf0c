using System.Text;
using System.Text.Encodings.Web;

namespace Esp.Control;

/// <summary>
/// Escapes what JSON demands and what <see cref="VisibleText"/> does, since replies and audit records are read on
/// terminals. The output is never part of a web page, so the characters of HTML stay.
/// </summary>
internal sealed unsafe class VisibleJsonEncoder : JavaScriptEncoder
{
    private static readonly JavaScriptEncoder Relaxed = UnsafeRelaxedJsonEscaping;

    public override int MaxOutputCharactersPerInputCharacter => Relaxed.MaxOutputCharactersPerInputCharacter;

    public override bool WillEncode(int unicodeScalar) =>
        Relaxed.WillEncode(unicodeScalar) || VisibleText.IsInvisible(new Rune(unicodeScalar));

    public override int FindFirstCharacterToEncode(char* text, int textLength)
    {
        // The library's encoder stops at every surrogate, so each character before that is a whole one.
        int first = Relaxed.FindFirstCharacterToEncode(text, textLength);
        var plain = new ReadOnlySpan<char>(text, first < 0 ? textLength : first);
        for (int at = Ascii.IsValid(plain) ? plain.Length : 0; at < plain.Length; at++)
        {
            if (VisibleText.IsInvisible(new Rune(plain[at])))
                return at;
        }
        return first;
    }

    public override int FindFirstCharacterToEncodeUtf8(ReadOnlySpan<byte> utf8Text) => Ascii.IsValid(utf8Text)
        ? Relaxed.FindFirstCharacterToEncodeUtf8(utf8Text)
        : base.FindFirstCharacterToEncodeUtf8(utf8Text);

    public override bool TryEncodeUnicodeScalar(
        int unicodeScalar, char* buffer, int bufferLength, out int numberOfCharactersWritten) =>
        (Relaxed.WillEncode(unicodeScalar) ? Relaxed : Default)
        .TryEncodeUnicodeScalar(unicodeScalar, buffer, bufferLength, out numberOfCharactersWritten);
}
