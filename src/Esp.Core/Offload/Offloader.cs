namespace Esp.Core;

/// <summary>One worker's part of offloading: deals a burst's jobs out to the devices, or back to software.</summary>
internal sealed unsafe class Offloader(Pipeline pipeline, int worker)
{
    private readonly DeviceQueue[] _queues =
        [.. pipeline.Gateway.Offloads.Devices.Select(device => device.CreateQueue(pipeline, worker))];

    /// <summary>Both kinds of job lie in the order of their packets, so one walk finds each job's buffer.</summary>
    public void Start(Burst* burst)
    {
        CipherJob* job = TakeUnstarted(&burst->SealOnDevice, out CipherJob* end);
        for (int i = 0; job < end; i++)
        {
            if (burst->Exits[i] != Burst.Dropped && Holds(burst->BufferLeaving(i), job))
                Seal(burst, i, job++);
        }
        job = TakeUnstarted(&burst->OpenOnDevice, out end);
        for (Arrival* arrival = burst->Arrivals; job < end; arrival++)
        {
            if (arrival->Job != job)
                continue;
            Open(burst, arrival);
            job++;
        }
        Poll();
    }

    public void Poll()
    {
        foreach (DeviceQueue queue in _queues)
            queue.Poll();
    }

    /// <summary>Once no job is pending: what a device failed to seal is still plain text, and must not leave.</summary>
    public void End(Burst* burst)
    {
        JobList seals = burst->SealOnDevice;
        for (CipherJob* job = seals.Jobs; job < seals.Jobs + seals.Count; job++)
        {
            for (int i = 0; !job->Ok && i < burst->DepartureCount; i++)
            {
                if (burst->Exits[i] == Burst.Dropped || !Holds(burst->BufferLeaving(i), job))
                    continue;
                pipeline.Drop(burst->BufferLeaving(i), DropReason.Device);
                burst->Exits[i] = Burst.Dropped;
            }
        }
        burst->SealOnDevice.Clear();
        burst->OpenOnDevice.Clear();
    }

    private static CipherJob* TakeUnstarted(JobList* list, out CipherJob* end)
    {
        CipherJob* first = list->Jobs + list->Started;
        list->Started = list->Count;
        end = list->Jobs + list->Count;
        return first;
    }

    private static bool Holds(Mbuf* buffer, CipherJob* job) => job->Esp >= buffer->Memory && job->Esp < buffer->End;

    private void Seal(Burst* burst, int i, CipherJob* job)
    {
        var sa = (Sa*)job->Key - 1;
        Mbuf* buffer = burst->BufferLeaving(i);
        if (burst->Exits[i] == Burst.Unfinished)
            FinishIfPossible(burst, i);
        int port = burst->Exits[i] == Burst.Unfinished ? -1 : burst->Exits[i];
        job->Ok = false;
        if (_queues[sa->Session->Device].TrySeal(new() { Job = job, Sa = sa, Buffer = buffer, Burst = burst }, port))
            return;
        job->Ok = true;
        *(sa->Has(SaTraits.Gcm) ? &burst->SealGcm : &burst->SealOther)->Take(1) = *job;
    }

    /// <summary>A card can seal only a frame that needs nothing more from the host.</summary>
    private void FinishIfPossible(Burst* burst, int i)
    {
        Departure* departure = burst->Departures + i;
        departure->Buffer->SetData(departure->Ip, departure->Length);
        if (!departure->Hop.IsReady || departure->Finishing != default)
            return;
        pipeline.Gateway.Ports[departure->Hop.Port]->Frame(departure->Buffer, departure->Ip, departure->Length,
            departure->Hop, EtherType.Of(IpHeader.Version(departure->Ip)));
        burst->Frames[i] = departure->Buffer;
        burst->Exits[i] = (byte)departure->Hop.Port;
    }

    private void Open(Burst* burst, Arrival* arrival)
    {
        Packet* packet = arrival->Outer;
        Sa* sa = arrival->Sa;
        if (packet->Has(PacketTraits.Reassembled))
            packet->Buffer->SetData(packet->Buffer->Data, (int)(packet->Ip + packet->Length - packet->Buffer->Data));
        arrival->Job->Ok = false;
        DeviceJob job = new() { Job = arrival->Job, Sa = sa, Buffer = packet->Buffer, Burst = burst };
        if (_queues[sa->Session->Device].TryOpen(job, packet))
            return;
        arrival->Job = (sa->Has(SaTraits.Gcm) ? &burst->OpenGcm : &burst->OpenOther)->Take(1);
        *arrival->Job = *job.Job;
    }
}
