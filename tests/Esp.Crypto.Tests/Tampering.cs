namespace Esp.Crypto.Tests;

internal static class Tampering
{
    /// <summary>Flips each bit of a packet and of its implicit sequence number, among intact neighbours.</summary>
    public static void AssertEveryBitCounts(Rig rig, TestSa sa, int length)
    {
        Packet good = rig.NewPacket(sa, length).Sealed();
        IEnumerable<Packet> forgeries = Enumerable.Range(0, good.Bytes.Length * 8).Select(good.WithBitFlipped)
            .Concat(Enumerable.Range(0, sa.Esn ? 32 : 0)
                .Select(bit => good with { SequenceHigh = good.SequenceHigh ^ (1u << bit) }));

        foreach (Packet[] some in forgeries.Chunk(20))
        {
            Packet[] burst = [.. some, .. Enumerable.Repeat(good, 21)];
            rig.Random.Shuffle(burst);
            Assert.Equal(burst.Select(packet => ReferenceEquals(packet, good)), rig.Open(burst).Select(r => r.Ok));
        }
    }
}
