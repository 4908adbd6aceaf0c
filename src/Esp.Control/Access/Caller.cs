using Esp.Certificates;

namespace Esp.Control;

/// <summary>Who asks, as the audit log names them.</summary>
/// <param name="Via"><c>unix</c>, <c>tls</c> or <c>file</c>.</param>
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
internal sealed record Caller(Identity Identity, Role Role, Grant? Grant);
