using Esp.Certificates;

namespace Esp.Control;

/// <summary>Who asks, as the audit log names them.</summary>
/// <param name="Via"><c>unix</c>, <c>tls</c>, or the name of an <see cref="Owner"/>.</param>
internal sealed record Identity(string Via)
{
    public int? Uid { get; init; }

    public int? Pid { get; init; }

    public string? Address { get; init; }

    public string? Subject { get; init; }

    public string? Issuer { get; init; }

    public string? Serial { get; init; }

    public string? Role { get; init; }
}

/// <summary>A client of the API, and its rights.</summary>
/// <param name="Grant">Null for the whole gateway.</param>
internal sealed record Caller(Identity Identity, Role Role, Grant? Grant)
{
    /// <summary>Of what it puts. Only <see cref="Owner.Rest"/> may change the entries of another.</summary>
    public Owner Owner { get; init; } = Owner.Rest;

    /// <summary>A part of the control plane that keeps entries of its own.</summary>
    public static Caller Inside(Owner owner) => new(new(Words.Owners[owner]), Role.Admin, null) { Owner = owner };
}
