using System.Text.RegularExpressions;

namespace Esp.Control;

/// <summary>The only way that a user's text gets into a message.</summary>
internal static partial class SafeText
{
    /// <summary>Hides what could be a misplaced key, and escapes what could steer a terminal.</summary>
    public static string Show(string text) => text.Length > Name.MaxBytes || KeyLike().IsMatch(text)
        ? "(hidden)"
        : Escape(text);

    /// <summary>For a library's message that quotes the user's text.</summary>
    public static string WithoutKeys(string message) => KeyLike().Replace(message, "(hidden)");

    /// <summary>For text that holds no key, such as a reply of the API.</summary>
    public static string Escape(string text) => VisibleText.Escape(text);

    // The shortest key, that of DES, has 16 digits.
    [GeneratedRegex("(?:[0-9a-fA-F][: ]?){16,}")]
    private static partial Regex KeyLike();
}
