namespace Esp.Control;

/// <summary>
/// Keeps a tenant's SPIs to itself. With a longer <c>lookup</c> its SA could otherwise take another's packets, and an
/// outbound twin could take another's ICMP errors and upset its peer.
/// </summary>
internal sealed class SpiUse
{
    private const int Exclusive = -1;

    private readonly Dictionary<(uint Spi, Address Peer), int> _users = [];

    public bool Admits(Sa sa) =>
        !_users.TryGetValue(KeyOf(sa), out int users) || (users != Exclusive && sa.Origin.Grant is null);

    public void Add(Sa sa) =>
        _users[KeyOf(sa)] = sa.Origin.Grant is null ? _users.GetValueOrDefault(KeyOf(sa)) + 1 : Exclusive;

    public void Remove(Sa sa)
    {
        if (_users.Remove(KeyOf(sa), out int users) && users > 1)
            _users[KeyOf(sa)] = users - 1;
    }

    private static (uint, Address) KeyOf(Sa sa) =>
        (sa.Settings.Spi, sa.Settings.Direction == Direction.Out ? sa.Settings.Destination : default);
}
