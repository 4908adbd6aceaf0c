using System.Security.Cryptography;
using Esp.Crypto;

namespace Esp.Dataplane;

/// <summary>Passes packets between a lookaside device and the software engine, in both directions.</summary>
internal readonly unsafe struct PacketTrial(Pipeline pipeline, Mbuf* buffer, int length)
{
    private const uint SequenceHigh = 0x01020304;

    /// <summary>Returns what went wrong, or null. The two SAs have the same keys.</summary>
    public static string? Run(Gateway gateway, Sa* sealer, Sa* opener)
    {
        Mbuf* buffer = gateway.Io.Allocate(1500);
        string? fault = buffer == null ? "no packet buffer is free" : null;
        foreach (int length in (int[])[16, 64, 272, 1408])
            fault ??= new PacketTrial(gateway.Pipelines[0], buffer, length).Run(sealer, opener);
        if (buffer != null)
            gateway.Io.Free(&buffer, 1);
        return fault;
    }

    private string? Run(Sa* sealer, Sa* opener)
    {
        buffer->SetData(buffer->Data, sealer->HeaderLength + length + sealer->IcvLength);
        Span<byte> packet = new(buffer->Data, buffer->DataLength), payload = packet.Slice(sealer->HeaderLength, length);
        RandomNumberGenerator.Fill(packet);
        byte[] plain = payload.ToArray();
        if (!Cipher(sealer, onDevice: true) || !Cipher(opener, onDevice: false) || !payload.SequenceEqual(plain))
            return $"{length} bytes were sealed wrongly";
        Cipher(sealer, onDevice: false);
        if (!Cipher(opener, onDevice: true) || !payload.SequenceEqual(plain))
            return $"{length} bytes were opened wrongly";
        Cipher(sealer, onDevice: false);
        packet[^1] ^= 1;
        return Cipher(opener, onDevice: true) ? "a forged packet was not refused" : null;
    }

    /// <summary>Seals or opens the buffer as a burst of one, which is emptied again and never transmitted.</summary>
    private bool Cipher(Sa* sa, bool onDevice)
    {
        Burst* burst = pipeline.OwnBurst;
        bool isGcm = sa->Has(SaTraits.Gcm);
        JobList* jobs = sa->IsOutbound
            ? onDevice ? burst->SealJobs(sa) : isGcm ? &burst->SealGcm : &burst->SealOther
            : onDevice ? burst->OpenJobs(sa) : isGcm ? &burst->OpenGcm : &burst->OpenOther;
        CipherJob* job = jobs->Take(1);
        Packet packet = new() { Buffer = buffer };
        ulong sequence = sa->Has(SaTraits.Esn) ? (ulong)SequenceHigh << 32 : 0;
        burst->Arrivals->Set(&packet, sa, job, buffer->Data, length, sequence);
        job->Ok = true;
        burst->Depart(buffer, buffer->Data, buffer->DataLength, default);
        pipeline.RunCiphers(burst);
        jobs->Clear();
        burst->DepartureCount = 0;
        return job->Ok;
    }
}
