namespace Esp.Core;

/// <summary>Describes what the tables hold for a packet, the same way for a trace and for an explanation.</summary>
internal static unsafe class Steps
{
    public static TraceStep Of(Rule* rule, Direction direction) => new()
    {
        Kind = Happening.Policy,
        Direction = direction,
        IsFound = rule != null,
        Id = rule == null ? default : rule->Policy->Entry.Id,
        Action = rule == null ? default : rule->Action,
        Connection = rule == null || rule->Connection == null ? default : rule->Connection->Entry.Id,
    };

    public static TraceStep Of(Sa* sa, Direction direction, long now) => new()
    {
        Kind = Happening.Sa,
        Direction = direction,
        IsFound = sa != null,
        Id = sa == null ? default : sa->Entry.Id,
        Connection = sa == null ? default : sa->Connection->Entry.Id,
        Condition = SaMonitor.StatusOf(sa, now).Condition,
        Flow = sa == null ? default
            : new() { Source = sa->Settings.Source, Destination = sa->Settings.Destination, Spi = sa->Settings.Spi },
    };

    public static TraceStep RouteTo(Gateway gateway, in Address destination, Side side)
    {
        Route* route = gateway.Routes.Match(destination, side);
        return new()
        {
            Kind = Happening.Route,
            Direction = side == Side.Protected ? Direction.In : Direction.Out,
            IsFound = route != null,
            Flow = new() { Destination = destination },
            Id = route == null ? default : route->Entry.Id,
            To = route == null ? default : route->To,
            Via = route == null ? default : route->Via,
            Port = route == null ? 0 : route->Port,
        };
    }

    public static TraceStep Dropped(DropReason reason) => new() { Kind = Happening.Dropped, Reason = reason };
}
