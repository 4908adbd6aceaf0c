namespace Esp.Control;

/// <summary><c>If-Match</c> and <c>If-None-Match</c> (RFC 9110 13.1), each <c>*</c> or a list of ETags.</summary>
internal sealed record Precondition(string? IfMatch, string? IfNoneMatch)
{
    public const int MaxBytes = 1024;

    public static Precondition? Of(string? ifMatch, string? ifNoneMatch) =>
        ifMatch is null && ifNoneMatch is null ? null : new(ifMatch, ifNoneMatch);

    /// <summary>Null if it holds.</summary>
    /// <param name="tag">The entry's, or null if there is no entry.</param>
    public (string Field, string Cause)? Fault(string? tag)
    {
        if (IfMatch is not null && !Lists(IfMatch, tag, weakToo: false))
            return ("ifMatch", tag is null ? "no entry has this id" : "the entry has changed since it was read");
        return IfNoneMatch is not null && Lists(IfNoneMatch, tag, weakToo: true)
            ? ("ifNoneMatch", "an entry with this id exists already")
            : null;
    }

    // The quotation marks are optional, since they are awkward in JSON and in a shell.
    private static bool Lists(string list, string? tag, bool weakToo) => tag is not null
        && list.Split(',', StringSplitOptions.TrimEntries).Any(item => item == "*"
            || (weakToo && item is ['W', '/', ..] ? item[2..] : item).Trim('"') == tag.Trim('"'));
}
