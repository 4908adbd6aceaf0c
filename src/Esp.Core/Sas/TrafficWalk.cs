namespace Esp.Core;

/// <summary>
/// Finds the busy SAs, on the control thread and in short steps, so that changes and upkeep need not wait for a walk
/// over a million. Workers do nothing for it. If the table grows meanwhile, a walk may miss some SAs.
/// </summary>
internal static unsafe class TrafficWalk
{
    /// <summary>Positions of the table that one step looks at.</summary>
    private const int StepSize = 16384;

    /// <summary>Appends a <see cref="SaTraffic"/> for each SA above the floor. Gives the number of steps.</summary>
    public static int Step(SaTable sas, TrafficQuery query, NativeList<byte> found)
    {
        HashIndex<Entry> ids = sas.Ids;
        for (int at = query.Step * StepSize, end = Math.Min(at + StepSize, ids.Capacity); at < end; at++)
        {
            var sa = (Sa*)ids.At(at);
            if (sa == null)
                continue;
            ulong packets = sa->State->Packets + 1, bytes = sa->State->Bytes;

            // An SA that is new to the walks may have brought its counters along, from before a change or a restart.
            if (sa->WalkedPackets != 0 && bytes - sa->WalkedBytes > query.Floor)
            {
                *(SaTraffic*)found.Extend(sizeof(SaTraffic)) =
                    new() { Id = sa->Entry.Id, Packets = packets - sa->WalkedPackets, Bytes = bytes - sa->WalkedBytes };
            }
            (sa->WalkedPackets, sa->WalkedBytes) = (packets, bytes);
        }
        return (ids.Capacity + StepSize - 1) / StepSize;
    }
}
