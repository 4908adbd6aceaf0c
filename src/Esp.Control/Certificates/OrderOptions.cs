using System.CommandLine;
using System.Text.RegularExpressions;
using Esp.Certificates;
using Resource = (Esp.Certificates.Family Family, Esp.Certificates.Block? Block);

namespace Esp.Control;

/// <summary>The options that say what is to be in a new certificate, and their defaults.</summary>
internal sealed partial class OrderOptions
{
    // RFC 5280 appendix A: ub-common-name.
    private const int MaxNameLength = 64;

    private static readonly Holding[] AllAddresses =
        [new(Family.Ipv4, [Family.Ipv4.Whole]), new(Family.Ipv6, [Family.Ipv6.Whole])];

    private static readonly Holding[] AllIdentifiers =
        [new(Family.Asn, [Family.Asn.Whole]), new(Family.Rdi, [Family.Rdi.Whole])];

    private readonly Option<bool> _authority = new("--ca") { Description = "An authority; a root, without --issuer" };

    private readonly Option<Host[]> _hosts = Symbols.List<Host>("--server", "HOST",
        "A server's certificate, for these DNS names and addresses", "a DNS name in ASCII, or an IP address",
        text => ResourceText.ParseAddress(text) is not null || DnsName().IsMatch(text) ? new Host(text) : null);

    private readonly Option<string> _name =
        new("--name") { Description = "The common name; by default that of the file", HelpName = "TEXT" };

    private readonly Option<Resource[]> _addresses = Symbols.List("--ip", "BLOCK",
        "Prefixes, addresses or ranges; or ipv4-inherit, ipv6-inherit",
        "a prefix without host bits, an address, a range FIRST-LAST, ipv4-inherit or ipv6-inherit",
        ResourceText.ParseAddresses);

    private readonly Option<Resource[]> _numbers = Identifiers("--asn", "AS numbers", Family.Asn);
    private readonly Option<Resource[]> _domains = Identifiers("--rdi", "Routing domain identifiers", Family.Rdi);

    private readonly Option<Role?> _role =
        Symbols.Value("--role", "ROLE", "admin, tenant (default) or monitor", "admin, tenant or monitor", Roles.Parse);

    private readonly Option<int?> _days =
        Symbols.Number("--days", "How long it is valid; 3650 for an authority, otherwise 365", 1, 36500);

    private readonly Option<int?> _pathLength =
        Symbols.Number("--path-length", "How many authorities may follow below this one", 0, PathValidator.MaxDepth);

    public OrderOptions(Command command, Option issuer)
    {
        Option[] rights = [_addresses, _numbers, _domains, _role];
        foreach (Option option in (Option[])[_authority, _hosts, _name, .. rights, _days, _pathLength])
            command.Add(option);
        command.Refuse(call => !call.Has(issuer) && !call.Has(_authority),
            "Give --issuer; or --ca, to make a root authority.");
        command.Refuse(call => call.Has(_hosts) && rights.Append(_authority).Any(call.Has),
            "--server goes with none of --ca, --ip, --asn, --rdi and --role.");
        command.Refuse(call => call.Has(_pathLength) && !call.Has(_authority), "--path-length needs --ca.");
        command.Refuse(call => call.Has(issuer) && !call.Has(_hosts) && !rights.SkipLast(1).Any(call.Has)
            && !(call.GetResult(_role) is { Tokens: [var word] } && Roles.Parse(word.Value.Trim()) == Role.Admin),
            "Give --ip with the holder's blocks, or --role admin, or --server.");
        command.Refuse(call => call.GetResult(_name) is { Tokens: [var name] } && !IsName(name.Value),
            $"--name must be 1 to {MaxNameLength} printable characters.");
    }

    public Order Read(ParseResult call, bool isRoot, string fileName)
    {
        string[] hosts = [.. (call.GetValue(_hosts) ?? []).Select(host => host.Text)];
        CertificateKind kind = call.GetValue(_authority) ? CertificateKind.Authority
            : hosts.Length > 0 ? CertificateKind.Server
            : CertificateKind.Client;
        Role? role = call.GetValue(_role) ?? (isRoot || hosts.Length > 0 ? null : Role.Tenant);

        List<Holding> addresses = Holding.Merge(call.GetValue(_addresses) ?? []);
        List<Holding> identifiers = Holding.Merge([.. call.GetValue(_numbers) ?? [], .. call.GetValue(_domains) ?? []]);
        if (addresses.Count == 0 && (isRoot || role == Role.Admin))
            addresses.AddRange(AllAddresses);
        if (identifiers.Count == 0 && isRoot)
            identifiers.AddRange(AllIdentifiers);
        if (role == Role.Admin && !AllAddresses.All(whole => addresses.Any(holding =>
            holding.Family == whole.Family && holding.Blocks?.SequenceEqual(whole.Blocks!) == true)))
        {
            throw new InvalidDataException("an admin holds all of IPv4 and IPv6; leave out --ip");
        }

        string name = call.GetValue(_name) ?? hosts.FirstOrDefault(IsName) ?? fileName;
        if (!IsName(name))
            throw new InvalidDataException("the file's name is no good as a common name; give --name");
        DateTimeOffset now = DateTimeOffset.UtcNow;
        int days = call.GetValue(_days) ?? (kind == CertificateKind.Authority ? 3650 : 365);
        return new Order(kind, name, now - CertificateCommands.ClockSlack, now.AddDays(days))
        {
            Holdings = [.. addresses, .. identifiers],
            Role = role,
            Hosts = hosts,
            PathLength = call.GetValue(_pathLength),
        };
    }

    private static bool IsName(string text) => text.Length is > 0 and <= MaxNameLength && !text.Any(char.IsControl);

    private static Option<Resource[]> Identifiers(string name, string what, Family family) => Symbols.List(
        name, "N", $"{what}, or ranges of them; or inherit", "a number, a range FIRST-LAST or inherit",
        text => ResourceText.ParseIdentifiers(family, text));

    // The last label is not all digits, which would be a mistyped address.
    [GeneratedRegex(@"^(?=[ -~]{1,253}\z)(\*\.)?((?!-)[\w-]{1,63}(?<!-)\.)*(?!\d+\z|-)[\w-]{1,63}(?<!-)\z")]
    private static partial Regex DnsName();

    private readonly record struct Host(string Text);
}
