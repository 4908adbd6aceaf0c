using System.Text;

namespace Esp.Bundles;

/// <summary>Decodes a small file as editors and shells save it.</summary>
internal static class SecretText
{
    /// <summary>Null if it is not text. No code page is guessed: a wrong guess is another password.</summary>
    public static string? Decode(byte[] file)
    {
        Encoding encoding = file switch
        {
            [0xFF, 0xFE, 0, 0, ..] => new UTF32Encoding(false, false, true),
            [0, 0, 0xFE, 0xFF, ..] => new UTF32Encoding(true, false, true),
            [0xFF, 0xFE, ..] or [not 0, 0, ..] => new UnicodeEncoding(false, false, true),
            [0xFE, 0xFF, ..] or [0, not 0, ..] => new UnicodeEncoding(true, false, true),
            _ => new UTF8Encoding(false, true),
        };
        try
        {
            string text = encoding.GetString(file).TrimStart('\uFEFF');
            return text.Contains('\0') ? null : text;
        }
        catch (DecoderFallbackException)
        {
            return null;
        }
    }
}
