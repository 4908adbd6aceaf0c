namespace Esp.Crypto.Tests;

/// <summary>A packet from its SPI to the end of its ICV.</summary>
internal sealed record Packet(TestSa Sa, byte[] Bytes, uint SequenceHigh)
{
    public int Length => Bytes.Length - Sa.PayloadOffset - Sa.IcvSize;

    public ReadOnlySpan<byte> Payload => Bytes.AsSpan(Sa.PayloadOffset, Length);

    public Packet Sealed() => this with { Bytes = Reference.Seal(Sa, Bytes, SequenceHigh) };

    public Packet WithBitFlipped(int bit)
    {
        byte[] bytes = [.. Bytes];
        bytes[bit / 8] ^= (byte)(1 << (bit % 8));
        return this with { Bytes = bytes };
    }

    public override string ToString() => $"{Sa}, {Length} bytes";
}

/// <summary>
/// Runs bursts through an engine. Packets touch a guard page, at their start and at their end in turn, and the bytes
/// on their other side must not change.
/// </summary>
internal sealed unsafe class Rig : IDisposable
{
    private const int Spare = 16, Fence = 64;
    private const byte FenceByte = 0xa5;
    private readonly List<GuardedMemory> _slots = [];
    private readonly List<TestSa> _sas = [];
    private readonly GuardedMemory _jobs = new(256 * sizeof(CipherJob));

    public Rig(GcmVariant variant = GcmVariant.Intrinsics128)
    {
        Suite = CipherSuite.Create(variant);
        Engine = Suite.CreateEngine();
    }

    /// <summary>The names of the variants that this CPU can run.</summary>
    public static TheoryData<string> Variants => [.. CipherSuite.SupportedVariants.Select(v => v.ToString())];

    public CipherSuite Suite { get; }

    public CipherEngine Engine { get; }

    public Random Random { get; } = new(4303);

    public static Rig For(string variant) => new(Enum.Parse<GcmVariant>(variant));

    public TestSa NewSa(Algorithm algorithm, bool esn)
    {
        _sas.Add(TestSa.Random(Random, Suite, algorithm, esn));
        return _sas[^1];
    }

    /// <summary>A random packet in the clear. The length is rounded down to whole cipher blocks.</summary>
    public Packet NewPacket(TestSa sa, int length) => new(sa,
        Random.Bytes(sa.PayloadOffset + (length & -sa.BlockSize) + sa.IcvSize), (uint)Random.NextInt64());

    /// <summary>Checks a burst in both directions against the reference, against either guard page.</summary>
    public void AssertAgrees(Packet[] clear)
    {
        Packet[] expected = [.. clear.Select(packet => packet.Sealed())];
        for (int side = 0; side < 2; side++)
        {
            Packet[] sealedPackets = Seal(clear, side);
            (Packet Packet, bool Ok)[] opened = Open(expected, side);
            for (int i = 0; i < clear.Length; i++)
            {
                Assert.True(sealedPackets[i].Bytes.SequenceEqual(expected[i].Bytes), $"sealed wrongly: {clear[i]}");
                Assert.True(opened[i].Ok, $"refused: {clear[i]}");
                Assert.True(opened[i].Packet.Payload.SequenceEqual(clear[i].Payload), $"opened wrongly: {clear[i]}");
            }
        }
    }

    public Packet[] Seal(Packet[] packets, int side = 0) => [.. Run(packets, seal: true, side).Select(r => r.Packet)];

    public (Packet Packet, bool Ok)[] Open(Packet[] packets, int side = 0) => Run(packets, seal: false, side);

    public void Dispose()
    {
        Engine.Dispose();
        _jobs.Dispose();
        _slots.ForEach(slot => slot.Dispose());
        _sas.ForEach(sa => sa.Dispose());
    }

    private (Packet Packet, bool Ok)[] Run(Packet[] packets, bool seal, int side)
    {
        bool gcm = packets[0].Sa.IsGcm;
        CipherJob* jobs = (CipherJob*)_jobs.End - packets.Length;
        byte*[] fences = new byte*[packets.Length];
        for (int i = 0; i < packets.Length; i++)
        {
            if (i == _slots.Count)
                _slots.Add(new GuardedMemory(66_000));
            int room = packets[i].Bytes.Length + (gcm ? 0 : Spare);
            bool atStart = (i + side) % 2 == 0;
            byte* esp = atStart ? _slots[i].Start : _slots[i].End - room;
            fences[i] = atStart ? esp + room : esp - Fence;
            new Span<byte>(fences[i], Fence).Fill(FenceByte);
            packets[i].Bytes.CopyTo(new Span<byte>(esp, room));
            jobs[i] = new CipherJob
            {
                Key = packets[i].Sa.Expanded,
                Esp = esp,
                Length = packets[i].Length,
                SequenceHigh = packets[i].SequenceHigh,
                Ok = Random.Next(2) == 0,
            };
        }

        Call(jobs, packets.Length, gcm, seal);

        var results = new (Packet, bool)[packets.Length];
        for (int i = 0; i < packets.Length; i++)
        {
            Assert.False(new Span<byte>(fences[i], Fence).ContainsAnyExcept(FenceByte), $"overran: {packets[i]}");
            byte[] bytes = new Span<byte>(jobs[i].Esp, packets[i].Bytes.Length).ToArray();
            results[i] = (packets[i] with { Bytes = bytes }, jobs[i].Ok);
        }

        return results;
    }

    public void Call(CipherJob* jobs, int count, bool gcm, bool seal)
    {
        if (gcm && seal)
            Engine.SealGcm(jobs, count);
        else if (gcm)
            Engine.OpenGcm(jobs, count);
        else if (seal)
            Engine.SealOther(jobs, count);
        else
            Engine.OpenOther(jobs, count);
    }
}
