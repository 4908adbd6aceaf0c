using System.Security.Cryptography;
using Esp.Core;

namespace Esp.Control;

/// <summary>A validated SA, policy, route or neighbour. Immutable once it is in a table.</summary>
internal abstract record Entry(string Id)
{
    public abstract EntryKind Kind { get; }

    public Origin Origin { get; set; }

    /// <summary>What the entry answers for in the dataplane's lookups, if it must be the only one to do so.</summary>
    public virtual Claim? Claim => null;

    /// <summary>What it counts as towards the limit and the quotas on table memory.</summary>
    public abstract long TableBytes { get; }

    public abstract void WriteTo(ChangeWriter writer);
}

/// <param name="Scope">Whatever counts besides the addresses, as one number.</param>
internal readonly record struct Claim(EntryKind Kind, long Scope, Address First, Address Second = default);

internal sealed record Sa(string Id, string Connection, SaSettings Settings, KeyMaterial Keys, ulong Sequence)
    : Entry(Id)
{
    public override EntryKind Kind => EntryKind.Sa;

    public override long TableBytes => TableCost.OfSa(Settings);

    public override Claim? Claim => Settings.Direction == Direction.Out ? null : new Claim(Kind, Settings.Spi,
        Settings.Lookup == SaLookup.Spi ? default : Settings.Destination,
        Settings.Lookup == SaLookup.SpiDestinationSource ? Settings.Source : default);

    /// <summary>Whether its packets go where the inner ones were going, whatever its own destination.</summary>
    public bool SendsToInnerDestination =>
        Settings.Direction == Direction.Out && (Settings.Mode == SaMode.Transport || Settings.PreserveDestination);

    /// <summary>What the dataplane finds its state by.</summary>
    public UInt128 Identity => new SaSpec { Id = new Name(Id), Keys = Keys, Settings = Settings }.ComputeIdentity();

    /// <summary>Whether the dataplane takes the two for one SA, whose numbers go on.</summary>
    public bool Continues(Sa old)
    {
        KeyMaterial own = Keys, other = old.Keys;
        return (Settings.Spi, Settings.Direction, Settings.Esn, own.Cipher, own.Integrity)
            == (old.Settings.Spi, old.Settings.Direction, old.Settings.Esn, other.Cipher, other.Integrity)
            && (CryptographicOperations.FixedTimeEquals(own.KeyAndSalt, other.KeyAndSalt)
                & CryptographicOperations.FixedTimeEquals(own.IntegrityKey, other.IntegrityKey));
    }

    public override void WriteTo(ChangeWriter writer) => writer.Put(new SaSpec
    {
        Id = new Name(Id),
        Connection = new Name(Connection),
        Keys = Keys,
        Settings = Settings,
        Sequence = Sequence,
        IsShared = Origin.IsShared,
    });
}

internal sealed record Policy(string Id, PolicyAction Action, string? Connection, Prefix[] Local, Prefix[] Remote)
    : Entry(Id)
{
    public const int DefaultPriority = 1000;

    /// <summary>The control plane keeps each prefix and port range, even a prefix that pairs with none.</summary>
    private const int BytesPerSelector = 64;

    public int Priority { get; init; } = DefaultPriority;

    public byte? Protocol { get; init; }

    public PortRange[] LocalPorts { get; init; } = [];

    public PortRange[] RemotePorts { get; init; } = [];

    /// <summary>As in <see cref="PolicySpec.MessageTypes"/>.</summary>
    public PortRange? MessageTypes { get; init; }

    public override EntryKind Kind => EntryKind.Policy;

    public override long TableBytes
    {
        get
        {
            (int near, int far) = (CountIpv4(Local), CountIpv4(Remote));
            int ports = LocalPorts.Length + RemotePorts.Length;
            return TableCost.OfPolicy((near * far) + ((Local.Length - near) * (Remote.Length - far)), ports,
                Local.Length)
                + (BytesPerSelector * (Local.Length + Remote.Length + ports));

            static int CountIpv4(Prefix[] prefixes) => prefixes.Count(prefix => prefix.Address.Version == 4);
        }
    }

    public override void WriteTo(ChangeWriter writer)
    {
        var spec = new PolicySpec
        {
            Id = new Name(Id),
            Connection = new Name(Connection ?? ""),
            Action = Action,
            Role = Hold.RoleOf(this),
            Priority = Priority,
            Protocol = Protocol,
            MessageTypes = MessageTypes,
        };
        writer.Put(spec, Local, Remote, LocalPorts, RemotePorts);
    }
}

/// <summary>An entry that belongs to one port.</summary>
internal abstract record PortEntry(string Id, Port Port) : Entry(Id)
{
    public override long TableBytes => TableCost.OfNextHop;
}

internal sealed record Route(string Id, Prefix To, Address Via, Port Port) : PortEntry(Id, Port)
{
    public override EntryKind Kind => EntryKind.Route;

    public override Claim? Claim => new Claim(Kind, ((int)Port.Side << 8) | To.Length, To.Address);

    public override void WriteTo(ChangeWriter writer) =>
        writer.Put(new RouteSpec { Id = new Name(Id), To = To, Via = Via, Port = Port.Index });
}

internal sealed record Neighbor(string Id, Address Address, Mac Mac, Port Port) : PortEntry(Id, Port)
{
    public override EntryKind Kind => EntryKind.Neighbor;

    public override Claim? Claim => new Claim(Kind, Port.Index, Address);

    public override void WriteTo(ChangeWriter writer) =>
        writer.Put(new NeighborSpec { Id = new Name(Id), Address = Address, Mac = Mac, Port = Port.Index });
}
