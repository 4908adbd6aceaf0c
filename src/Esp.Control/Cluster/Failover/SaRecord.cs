namespace Esp.Control;

/// <summary>What etcd knows of an SA's use. It outlasts the SA, so that one that is put again goes on.</summary>
/// <param name="Sequence">Outbound, no node has sent or may send a higher number; inbound, the last checkpoint.</param>
/// <param name="Session">With <paramref name="Grant"/>, names the one user of the SA; 0 for none.</param>
internal sealed record SaRecord(
    ulong Sequence, ulong Packets, ulong Bytes, long CreatedUnixSeconds, long Session = 0, uint Grant = 0)
{
    /// <summary>
    /// An outbound SA is known by its SPI and keys alone, as the peer knows it. Inbound SAs may share those, each for
    /// one sender of a group, so there the id counts too.
    /// </summary>
    public static string KeyOf(Sa sa, Keyspace keyspace) => "sas/" + keyspace.NameFor(
        sa.Settings.Direction == Direction.In
            ? sa.Identity
            : new SaSpec { Keys = sa.Keys, Settings = sa.Settings with { Esn = false } }.ComputeIdentity());
}
