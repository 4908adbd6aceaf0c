namespace Esp.Certificates;

/// <summary>What a client may do, from the weakest to the strongest.</summary>
internal enum Role
{
    /// <summary>Reads, within its blocks.</summary>
    Monitor,

    /// <summary>Reads and changes, within its blocks.</summary>
    Tenant,

    /// <summary>The whole gateway.</summary>
    Admin,
}

/// <summary>
/// A role is the "role" attribute of a subject. Unlike a private extension, every tool shows it and can write it.
/// </summary>
internal static class Roles
{
    public static string Word(this Role role) => role.ToString().ToLowerInvariant();

    public static Role? Parse(string word) =>
        word.ToLowerInvariant() switch
        {
            "monitor" => Role.Monitor,
            "tenant" => Role.Tenant,
            "admin" => Role.Admin,
            _ => null,
        };

    /// <summary>The weakest role that any of the certificates states; admin where none states one.</summary>
    public static Role Ceiling(IEnumerable<Certificate> chain) =>
        chain.SelectMany(each => each.Subject.Roles).Min(Parse) ?? Role.Admin;
}
