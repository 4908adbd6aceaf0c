using System.Text.RegularExpressions;
using static Microsoft.AspNetCore.Http.StatusCodes;

namespace Esp.Control;

/// <summary>
/// Keeps the gateway's ports and addresses out of what a tenant is told, since <c>GET ports</c> refuses it. A refusal
/// must not name them, nor differ by whether a guess of one was right.
/// </summary>
internal sealed partial class TenantPorts(Grant grant, IReadOnlyList<Port> ports)
{
    public const string Outside = "is not within the certificate's blocks";

    /// <summary>Call before a route or a neighbour is compared with any port.</summary>
    /// <param name="entry">The route or neighbour.</param>
    /// <param name="addressName">The member that holds <paramref name="address"/>.</param>
    /// <param name="address">What the port is found by.</param>
    /// <param name="named">The entry's <c>port</c>.</param>
    /// <exception cref="RefusalException"/>
    public void Vet(Field entry, string addressName, Address? address, Field? named)
    {
        if (address is { } host && !grant.Blocks.Contains(host))
            throw new RefusalException(Status403Forbidden, entry.PathOf(addressName), Outside);
        if (named is not null && !ports.Any(port => named.Is(port.Name) && port.Side == Side.Protected
            && (address is { IsLinkScoped: true } || port.Addresses.Any(own => grant.Blocks.Overlaps(own.Network)))))
        {
            throw new RefusalException(Status403Forbidden, named.Path,
                "is not a protected port with a network in the certificate's blocks");
        }
    }

    /// <summary>What to say of a failure of the gateway itself, whose message is written for the operator.</summary>
    public string Describe(FailureException failure) =>
        failure is EtcdException || Word().Matches(failure.Message).Any(word => IsHidden(word.Value.TrimEnd(':', '.')))
            || ports.Any(port => failure.Message.Contains($"port {port.Name}"))
            ? "the gateway cannot do this now; its administrator can see why"
            : failure.Message;

    [GeneratedRegex(@"[\w.:-]+")]
    private static partial Regex Word();

    private bool IsHidden(string word) => ports.Any(port => port.Name == word)
        || (Addresses.Parse(word) ?? Addresses.Parse(word.Split(':')[0])) is not null;
}
