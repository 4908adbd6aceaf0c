namespace Esp.Control;

/// <summary>What the command line says about one port. Empty or null where it says nothing.</summary>
internal sealed record PortWishes(Side Side, string? Nic, Prefix[] Addresses, Address[] NextHops);

/// <summary>Settles the ports of a first configuration: from the flags, the kernel's settings, and questions.</summary>
/// <param name="answers">Null where nobody can be asked.</param>
internal sealed class Interview(Machine machine, TextReader? answers, TextWriter questions)
{
    private readonly List<Nic> _nics = Nic.All(machine);
    private readonly List<Nic> _taken = [];

    public List<string> Warnings { get; } = [];

    private string Table => _nics.Count == 0 ? "This machine has no Ethernet interface."
        : $"This machine has:\n{string.Join('\n', _nics.Select(nic => $"  {nic}"))}";

    public PortPlan Plan(PortWishes wishes)
    {
        string side = Words.Sides[wishes.Side];
        (Nic nic, bool isDirect) = wishes.Nic is null ? AskForNic(wishes.Side) : Take(wishes.Nic);
        Prefix[] addresses = wishes.Addresses is not [] ? wishes.Addresses : nic.Addresses;
        if (wishes.Addresses is [] && answers is not null)
        {
            addresses = Ask($"The gateway's addresses on {nic.Label}", string.Join(", ", addresses), answer =>
                Each(answer, OwnAddress, "expected addresses with their network's length, such as 198.18.0.1/24")
                    is [_, ..] given ? given : throw new FailureException("it needs an address"));
        }
        if (addresses is [])
            throw new FailureException($"{nic.Label} has no address to take over; give one with --{side}-address");

        var plan = new PortPlan(wishes.Side, nic, isDirect, addresses);
        plan = plan with { NextHops = Reachable(plan, wishes.NextHops) };
        if (wishes is { Side: Side.Unprotected, NextHops: [] } && answers is not null)
        {
            string known = string.Join(", ", plan.Routes
                .Where(route => route.To.Length == 0 && !route.Via.IsUnspecified).Select(route => route.Via));
            Address[] hops = Ask("The router towards the far gateway, if any", known, answer =>
                Reachable(plan, Each(answer, text => Addresses.Parse(text), "expected an IP address")));
            plan = plan with { NextHops = hops };
        }
        if (wishes.Side == Side.Unprotected && !plan.Routes.Any())
            Warn("there is no route, so the far gateway must be on the unprotected port's own network; see --via");
        return plan;
    }

    public bool Confirm(string question, bool byDefault = false) =>
        Ask($"{question} (y/n)", byDefault ? "y" : "n", answer => answer.ToLowerInvariant() switch
        {
            "y" or "yes" => true,
            "n" or "no" => false,
            _ => throw new FailureException("expected y or n"),
        });

    public static Prefix? OwnAddress(string text) =>
        text.Contains('/') && Addresses.ParsePrefix(text) is { } own && Addresses.IsInterfaceAddress(own) ? own : null;

    private (Nic Nic, bool IsDirect) AskForNic(Side side)
    {
        if (answers is null || _nics.Count < 2)
        {
            throw new FailureException(
                $"the gateway needs two interfaces, named by --protected and --unprotected. {Table}");
        }
        if (_taken.Count == 0)
            questions.WriteLine(Table);
        (Nic nic, bool isDirect) = Ask(side == Side.Protected
            ? "The protected interface, towards your own network"
            : "The unprotected interface, towards the far gateway", "", Take);
        return (nic, isDirect || (nic.Pci is not null
            && Confirm($"Let DPDK drive {nic.Name} itself? That is much faster, and needs an IOMMU")));
    }

    private (Nic Nic, bool IsDirect) Take(string name)
    {
        string address = (name.AsSpan().Count(':') == 1 ? "0000:" : "") + name.ToLowerInvariant();
        Nic? nic = _nics.Find(each => each.Name == name) ?? _nics.Find(each => each.Pci?.Address == address);
        if (nic is null)
            throw new FailureException($"there is no Ethernet interface \"{SafeText.Escape(name)}\". {Table}");
        if (_taken.Contains(nic))
            throw new FailureException($"{nic.Label} is the protected interface already; each side needs its own");
        if (nic.CarriesDefaultRoute)
        {
            Warn($"{nic.Label} carries this machine's default route. Once the gateway has it, the machine itself"
                + " cannot be reached through it, by SSH or otherwise");
            if (answers is not null && !Confirm("Take it all the same?"))
                throw new FailureException("name another interface");
        }
        if (nic.Master is { } master)
            Warn($"{nic.Label} is part of {master}, and must leave it before the gateway starts");
        _taken.Add(nic);
        return (nic, nic.Name != name);
    }

    private static Address[] Reachable(PortPlan plan, Address[] hops) =>
        hops.Where(hop => !plan.Reaches(hop)).ToArray() is [var stray, ..]
            ? throw new FailureException($"the router {stray} is not another host on a network of {plan.Nic.Label}")
        : hops.DistinctBy(hop => hop.Version).Count() < hops.Length
            ? throw new FailureException("there can be one router for IPv4, and one for IPv6")
        : hops;

    private static T[] Each<T>(string answer, Func<string, T?> parse, string fault) where T : struct =>
        [.. answer.Split([',', ' '], StringSplitOptions.RemoveEmptyEntries)
            .Select(text => parse(text) ?? throw new FailureException(fault))];

    /// <summary>Asks again for as long as <paramref name="accept"/> fails.</summary>
    private T Ask<T>(string question, string suggestion, Func<string, T> accept)
    {
        while (true)
        {
            questions.Write(suggestion == "" ? $"{question}: " : $"{question} [{suggestion}]: ");
            string answer = answers!.ReadLine()?.Trim() ?? throw new FailureException("no answer; nothing is written");
            try
            {
                return accept(answer == "" ? suggestion : answer);
            }
            catch (FailureException refusal)
            {
                questions.WriteLine($"esp: {refusal.Message}");
            }
        }
    }

    private void Warn(string warning)
    {
        Warnings.Add(warning);
        questions.WriteLine($"esp: warning: {warning}");
    }
}
