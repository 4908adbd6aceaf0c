namespace Esp.Core;

/// <summary>
/// The fast path of <see cref="Sealer"/>: ordinary packets that fit plain tunnels whose peers are known. Each step is a
/// short loop over the burst that calls nothing, so that the compiler keeps it in registers.
/// </summary>
internal sealed unsafe class PlainSealer(Pipeline pipeline)
{
    private readonly Numbered* _numbered = pipeline.Gateway.Heap.Allocate<Numbered>(Burst.Size);
    private readonly Port* _ports = pipeline.Gateway.Ports[0];
    private readonly IvSupply _ivs = pipeline.Gateway.Ivs;

    /// <summary>Seals packets up to the first that it cannot, and returns how many.</summary>
    public int Seal(Packet* packets, Sa** sas, int count)
    {
        Burst* burst = pipeline.Burst;
        if (sas[0] == null || _ivs.IsInDoubt)
            return 0;
        count = Number(packets, sas, sas + count, _numbered, burst, pipeline.IsShared);
        if (count == 0)
            return 0;
        int first = burst->DepartureCount;
        burst->DepartureCount += count;
        pipeline.Counters->Encrypted += (uint)count;
        AddEsp(packets, _numbered, _numbered + count, burst->SealJobs(sas[0])->Take(count));
        if (AddOuter(_numbered, _numbered + count, burst->Frames + first, burst->Exits + first, _ports))
            LeaveUdpChecksums(burst, first, count);
        return count;
    }

    /// <summary>
    /// A run of one SA takes its numbers in one step. All that it takes are for the first packet's engine.
    /// </summary>
    [MethodImpl(NoInlining)]
    private static int Number(Packet* packet, Sa** sas, Sa** end, Numbered* numbered, Burst* burst, bool isShared)
    {
        const SaTraits Deciding = SaTraits.Engine | SaTraits.Transport | SaTraits.Unusual;
        SaTraits wanted = sas[0]->Traits & SaTraits.Engine;
        Sa** next = sas;
        while (next < end)
        {
            Sa* sa = *next;
            if (sa == null || (sa->Traits & Deciding) != wanted || sa->HiddenIn == burst->View
                || burst->Now >= sa->ExpiresAt || !sa->Path.TryGet(burst->Generation, out PeerPath path)
                || packet->Length > path.LargestPayload)
                break;
            int run = 0, bytes = 0;
            do
            {
                bytes += packet++->Length;
                run++;
            }
            while (next + run < end && next[run] == sa && packet->Length <= path.LargestPayload);
            SaState* state = sa->State;
            if ((sa->Has(SaTraits.VolumeLimit) && state->HasUsed(sa->Settings.Hard, run, bytes))
                || !IvSupply.TryTakeRun(sa, run, isShared, out ulong iv)
                || !state->TryTakeSequence(run, sa->LastSequence, isShared, out ulong sequence))
                break;
            state->Count(run, bytes, isShared);
            next += run;
            do
            {
                numbered->Sa = sa;
                numbered->Hop = path.Hop;
                numbered->Iv = iv++;
                numbered++->Sequence = sequence++;
            }
            while (--run > 0);
        }
        return (int)(next - sas);
    }

    [MethodImpl(NoInlining)]
    private static void AddEsp(Packet* packet, Numbered* numbered, Numbered* end, CipherJob* job)
    {
        for (; numbered < end; numbered++, packet++, job++)
        {
            byte* inner = packet->Ip;
            int nextHeader = IpProtocol.Ipv4;
            if (packet->Version == 4)
            {
                IpHeader.DecrementTtl(inner, 4);
            }
            else
            {
                IpHeader.DecrementTtl(inner, 6);
                nextHeader = IpProtocol.Ipv6;
            }
            numbered->Buffer = packet->Buffer;
            numbered->Inner = inner;
            numbered->Length = EspFraming.AddEsp(
                numbered->Sa, inner, packet->Length, nextHeader, numbered->Sequence, numbered->Iv, job);
        }
    }

    /// <summary>Returns whether any packet lacks a UDP checksum.</summary>
    [MethodImpl(NoInlining)]
    private static bool AddOuter(Numbered* numbered, Numbered* end, Mbuf** frame, byte* exit, Port* ports)
    {
        int udpOverIpv6 = 0;
        for (; numbered < end; numbered++, frame++, exit++)
        {
            Sa* sa = numbered->Sa;
            byte* inner = numbered->Inner, outer = inner - sa->HeaderLength - sa->OuterLength;
            int length = numbered->Length + sa->OuterLength;
            ulong etherType = EtherType.Ipv4;
            if (sa->Version == 4)
            {
                EspFraming.AddOuterIpv4(sa, outer, length, inner, IpHeader.Version(inner),
                    IpIds.OfEsp(sa, numbered->Sequence));
            }
            else
            {
                EspFraming.AddOuterIpv6(sa, outer, length, inner, IpHeader.Version(inner));
                udpOverIpv6 |= sa->UdpLength;
                etherType = EtherType.Ipv6;
            }
            *frame = numbered->Buffer;
            *exit = (byte)numbered->Hop.Port;
            ports[(uint)numbered->Hop.Port].Frame(numbered->Buffer, outer, length, numbered->Hop, etherType);
        }
        return udpOverIpv6 != 0;
    }

    private void LeaveUdpChecksums(Burst* burst, int first, int count)
    {
        for (int i = 0; i < count; i++)
        {
            Numbered* numbered = _numbered + i;
            Sa* sa = numbered->Sa;
            if (!sa->NeedsUdpChecksum)
                continue;
            burst->Exits[first + i] = Burst.Unfinished;
            burst->Departures[first + i] = new()
            {
                Buffer = numbered->Buffer,
                Ip = numbered->Inner - sa->HeaderLength - sa->OuterLength,
                Length = numbered->Length + sa->OuterLength,
                Hop = numbered->Hop,
                Finishing = new(0, UdpOffset: 40),
            };
        }
    }

    private struct Numbered
    {
        public Sa* Sa;
        public NextHop Hop;
        public ulong Sequence, Iv;
        public Mbuf* Buffer;
        public byte* Inner;

        /// <summary>From the SPI to the ICV.</summary>
        public int Length;
    }
}
