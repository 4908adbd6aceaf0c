namespace Esp.Core;

/// <summary>
/// Finds the high half of an SA's sequence numbers again, after 2^32 or more packets were lost (RFC 4303 A3.2). The
/// housekeeper's; workers limit how often they ask.
/// </summary>
internal sealed unsafe class Resynchronizer(Pipeline pipeline)
{
    private readonly byte* _scratch = pipeline.Gateway.Heap.Allocate<byte>(ushort.MaxValue + Mbuf.Tailroom);

    /// <summary>
    /// Takes a copy of a packet that failed, and moves the window if it is authentic under a later high half.
    /// </summary>
    public void Try(Packet* packet)
    {
        Sa* sa = pipeline.Gateway.Sas.Index.FindInbound(packet, EspHeader.Spi(packet), pipeline.Burst->View);
        if (sa != null && sa->Has(SaTraits.Esn))
            Search(sa, EspHeader.Start(packet), EspHeader.Available(packet));
        pipeline.Release(packet->Buffer);
    }

    private void Search(Sa* sa, byte* esp, int available)
    {
        // The SA may have been replaced since the packet's length was checked.
        int length = available - sa->HeaderLength - sa->IcvLength;
        if (length < 2 || (sa->PadMask > 3 && (length & sa->PadMask) != 0))
            return;
        ReplayWindow* window = &sa->State->Window;
        ulong sequence = Esn.Infer(Wire.Read32(esp + 4), window->Top, window->Width);
        for (int tries = 0; tries < sa->Settings.ResyncTries && sequence >> 32 != uint.MaxValue; tries++)
        {
            sequence += 1UL << 32;
            if (!IsAuthentic(sa, esp, available, length, sequence))
                continue;
            window->Commit(sequence, 1);
            sa->State->FailuresInARow = 0;
            pipeline.Auditor.Announce(Auditor.Describe(EventKind.Resynchronized, sa, sequence));
            break;
        }
        Wire.Clear(_scratch, available);
    }

    private bool IsAuthentic(Sa* sa, byte* esp, int available, int length, ulong sequence)
    {
        Wire.Copy(esp, _scratch, available);
        CipherJob job = new() { Key = sa->Key, Esp = _scratch, Length = length, SequenceHigh = (uint)(sequence >> 32) };
        if (sa->Has(SaTraits.Gcm))
            pipeline.Engine.OpenGcm(&job, 1);
        else
            pipeline.Engine.OpenOther(&job, 1);
        return job.Ok;
    }
}
