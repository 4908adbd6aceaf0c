namespace Esp.Core;

/// <summary>
/// Places each SA on the first device that takes it, or else notes why none did. For the control thread.
/// </summary>
internal sealed unsafe class Offloads(NativeHeap heap, CipherSuite ciphers, CryptoDevice[] devices) : IDisposable
{
    private readonly Name _gcmEngine = new(ciphers.Name);
    private readonly Name _otherEngine = new("ipsec-mb");

    /// <summary>Each refusal that has come up; an SA holds its place here.</summary>
    private readonly List<string> _reasons = new(byte.MaxValue) { "" };

    public CryptoDevice[] Devices => devices;

    /// <param name="sa">With its state.</param>
    /// <param name="keys">Its keys.</param>
    /// <param name="continued">The SA that it carries on, or null.</param>
    public void Attach(Sa* sa, in KeyMaterial keys, Sa* continued)
    {
        if (continued != null && continued->Session != null && LooksTheSame(sa->Settings, continued->Settings))
            Use(sa, continued->Session);
        sa->IsKnownToDevices = true;
        foreach (CryptoDevice device in devices)
            device.Notice(sa);
        if (devices.Length == 0 || sa->Session != null)
            return;
        DeviceSession* session = heap.Allocate<DeviceSession>();
        try
        {
            for (; session->Device < devices.Length; session->Device++)
            {
                string? reason = devices[session->Device].TryAttach(sa, keys, out session->Handle);
                if (reason is null)
                {
                    Use(sa, session);
                    return;
                }
                if (!_reasons.Contains(reason))
                    _reasons.Add(reason);
                sa->Refusal = sa->Refusal != 0 ? sa->Refusal : (byte)_reasons.IndexOf(reason);
            }
        }
        finally
        {
            if (session->References == 0)
                heap.Free(session, sizeof(DeviceSession));
        }
    }

    public void Detach(Sa* sa)
    {
        for (int i = 0; sa->IsKnownToDevices && i < devices.Length; i++)
            devices[i].Forget(sa);
        DeviceSession* session = sa->Session;
        if (session == null || --session->References > 0)
            return;
        devices[session->Device].Detach(session->Handle);
        heap.Free(session, sizeof(DeviceSession));
    }

    /// <summary>Says where an SA's cipher runs, and why not on a device.</summary>
    public void Describe(Sa* sa, ref SaStatus status)
    {
        DeviceSession* session = sa->Session;
        string? reason = session == null ? _reasons[sa->Refusal] : devices[session->Device].WhyGivenUp(session->Handle);
        status.Engine = reason is null ? devices[session->Device].Name
            : sa->Has(SaTraits.Gcm) ? _gcmEngine
            : _otherEngine;
        status.Fallback = new(reason ?? "");
    }

    public void Dispose()
    {
        foreach (CryptoDevice device in devices)
            device.Dispose();
    }

    private static void Use(Sa* sa, DeviceSession* session)
    {
        session->References++;
        sa->Session = session;
        sa->Traits |= SaTraits.Offloaded;
    }

    /// <summary>In all that a device is told, beside the keys.</summary>
    private static bool LooksTheSame(in SaSettings a, in SaSettings b) =>
        (a.Mode, a.Lookup, a.Source, a.Destination, a.UdpSourcePort, a.UdpDestinationPort, a.ReplayWindow)
        == (b.Mode, b.Lookup, b.Source, b.Destination, b.UdpSourcePort, b.UdpDestinationPort, b.ReplayWindow);
}
