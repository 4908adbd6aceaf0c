namespace Esp.Control;

/// <summary>
/// Keeps a tenant's SPIs to itself. With a longer <c>lookup</c> its SA could otherwise take another's packets, and an
/// outbound twin could take another's ICMP errors and upset its peer.
/// </summary>
internal sealed class SpiUse
{
    private readonly Dictionary<(uint Spi, Scope Scope, Address Peer), (int All, int Tenants)> _users = [];

    /// <summary>An outbound SA counts under <see cref="Outbound"/>, and under one of the two that follow.</summary>
    private enum Scope : byte { Inbound, Outbound, ToPeer, ToAnywhere }

    public bool Admits(Sa sa) => sa.Settings.Direction == Direction.In ? IsFree(sa, Scope.Inbound)
        : sa.SendsToInnerDestination ? IsFree(sa, Scope.Outbound)
        : IsFree(sa, Scope.ToPeer) && IsFree(sa, Scope.ToAnywhere);

    public bool HasInbound(uint spi) => _users.ContainsKey((spi, Scope.Inbound, default));

    public void Add(Sa sa) => Count(sa, 1);

    public void Remove(Sa sa) => Count(sa, -1);

    private static (uint, Scope, Address) KeyOf(Sa sa, Scope scope) =>
        (sa.Settings.Spi, scope, scope == Scope.ToPeer ? sa.Settings.Destination : default);

    private bool IsFree(Sa sa, Scope scope) =>
        !_users.TryGetValue(KeyOf(sa, scope), out var users) || (users.Tenants == 0 && sa.Origin.Grant is null);

    private void Count(Sa sa, int step)
    {
        ReadOnlySpan<Scope> scopes = sa.Settings.Direction == Direction.In
            ? [Scope.Inbound]
            : [Scope.Outbound, sa.SendsToInnerDestination ? Scope.ToAnywhere : Scope.ToPeer];
        foreach (Scope scope in scopes)
        {
            _users.Remove(KeyOf(sa, scope), out (int All, int Tenants) users);
            if (users.All + step > 0)
                _users[KeyOf(sa, scope)] = (users.All + step, users.Tenants + (sa.Origin.Grant is null ? 0 : step));
        }
    }
}
