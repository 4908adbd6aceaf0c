namespace Esp.Dataplane;

/// <summary>A device that ciphers the frames of one port as they pass.</summary>
internal abstract unsafe class InlineCard(string name, int port, PortTable ports) : CryptoDevice(name)
{
    protected const string OtherPort = "its packets use a port without offload";

    public int Port => port;

    /// <summary>
    /// Sees each poll of a queue before anything else does, on any worker. A frame that the card may have decrypted
    /// must leave here with <see cref="Mbuf.Deciphered"/>.
    /// </summary>
    public abstract void Receive(int queue, Mbuf** frames, int count);

    /// <summary>A transmit ring has taken so many frames.</summary>
    public virtual void NoteTransmitted(int queue, int count)
    {
    }

    /// <summary>
    /// An SA belongs to the port that has its own end's address; if no port has, to the first card asked.
    /// </summary>
    protected bool Carries(Sa* sa)
    {
        Port* owner = ports.OwnerOf(sa->IsOutbound ? sa->Settings.Source : sa->Settings.Destination);
        return owner == null || owner->Side == Side.Protected || owner->Index == port;
    }

    /// <summary>
    /// Whether the SPI follows an IP header without options, or that and UDP, and the ICV ends the frame.
    /// </summary>
    protected static bool IsPlainFrame(in DeviceJob job, Port* port)
    {
        byte* ip = job.Buffer->Data + port->HeaderLength;
        return job.Job->Esp == ip + IpHeader.PlainLength(IpHeader.Version(ip)) + job.Sa->UdpLength;
    }
}
