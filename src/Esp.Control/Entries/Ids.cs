namespace Esp.Control;

/// <summary>The rules for an entry's id, which is also the last part of its URL.</summary>
internal static class Ids
{
    public static string? Fault(string id) => Scalars.FaultOfText(id, Name.MaxBytes)
        ?? (id.Contains('/') || id is "." or ".." ? "must fit in a URL: no slash, and not \".\" or \"..\"" : null);

    public static string? Id(this Field field)
    {
        string? id = field.String(Name.MaxBytes);
        if (id is null || Fault(id) is not { } fault)
            return id;
        field.Refuse(fault);
        return null;
    }

    /// <summary>The id from outside the entry or from within; where both are there, they must agree.</summary>
    public static string? Id(this Members entry, string? outer, bool required)
    {
        string? inner = (required && outer is null ? entry.Required("id") : entry["id"])?.Id();
        if (outer is not null && inner is not null && inner != outer)
            entry.Refuse("id", "differs from the id that the request names");
        return outer ?? inner;
    }
}
