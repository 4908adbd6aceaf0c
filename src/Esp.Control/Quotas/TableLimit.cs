namespace Esp.Control;

/// <summary>The limit on the table memory of the whole gateway, as a sum of <see cref="Entry.TableBytes"/>.</summary>
internal sealed record TableLimit(long Bytes)
{
    public const string Name = "dataplane.maxTableBytes";

    /// <summary>Without a setting it is half of the memory that the process may use.</summary>
    public static TableLimit Of(Settings settings) =>
        new(settings.Dataplane.MaxTableBytes ?? (GC.GetGCMemoryInfo().TotalAvailableMemoryBytes / 2));

    /// <summary>
    /// Why a transaction that has been made must be undone, or null. Only growth is refused, and never that of IKE's
    /// policies: their traffic would meet a bypass, and <see cref="HoldLimit"/> bounds them.
    /// </summary>
    public string? FaultOf(Transaction transaction, Tables tables) =>
        tables.Holdings.TableBytes <= Bytes || Growth.InTableBytes(transaction) <= 0
        || transaction.Steps.All(step => step.Change.Value is null or Policy { Origin.Owner: Owner.Ike }
            || step.Change.Value.TableBytes <= step.Old?.TableBytes)
        || (tables.Holdings.TableBytes <= Bytes + (Bytes / 8)
            && Growth.IsRekey(transaction, tables, SaSpec.MostInRekey))
            ? null
            : $"the gateway's tables would take more than the {Bytes:N0} bytes that {Name} allows";

    /// <summary>
    /// What the dataplane's heap may take for a transaction that has passed. It holds the old entries and the new side
    /// by side, and an index twice while it is rebuilt.
    /// </summary>
    public long HeapBytesFor(Transaction transaction, Tables tables) => 3 * Math.Max(Bytes,
        tables.Holdings.TableBytes - Math.Min(0, Growth.InTableBytes(transaction)));

    public void WarnIfExceeded(Tables tables)
    {
        if (tables.Holdings.TableBytes > Bytes)
        {
            Terminal.Warn($"warning: the tables take {tables.Holdings.TableBytes:N0} bytes, and {Name} allows "
                + $"{Bytes:N0}; all entries are in use, but no more can be added");
        }
    }
}
