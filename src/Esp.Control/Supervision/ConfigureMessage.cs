using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;

namespace Esp.Control;

/// <summary>Makes the body of <see cref="Request.Configure"/>.</summary>
internal static class ConfigureMessage
{
    public static byte[] Build(Settings settings, IReadOnlyList<int> cores)
    {
        // Filled in place: the digest covers the padding between fields too, which must stay zero.
        int portsOffset = Unsafe.SizeOf<GatewaySpec>();
        byte[] body = new byte[portsOffset + (settings.Ports.Count * Unsafe.SizeOf<PortSpec>())];
        ref GatewaySpec gateway = ref MemoryMarshal.AsRef<GatewaySpec>(body.AsSpan());
        gateway.StateDirectory = new LongText(settings.StateDirectory);
        foreach (int core in cores)
            gateway.Cores[gateway.CoreCount++] = core;
        gateway.HugePages = settings.Dataplane.HugePages;
        gateway.Crypto = settings.Dataplane.Crypto;
        gateway.Spreading = settings.Dataplane.Spreading;
        gateway.IsClusterNode = settings.Cluster is not null;
        gateway.Queues = settings.Dataplane.Queues;
        gateway.IdleSleepMicroseconds = settings.Dataplane.IdleSleepMicroseconds;
        foreach (string device in settings.Dataplane.CryptoDevices)
            gateway.CryptoDevices[gateway.CryptoDeviceCount++] = new LongText(device);

        Span<PortSpec> specs = MemoryMarshal.Cast<byte, PortSpec>(body.AsSpan(portsOffset));
        foreach (Port port in settings.Ports)
        {
            ref PortSpec spec = ref specs[port.Index];
            spec.Name = new Name(port.Name);
            spec.Device = new LongText(port.Device);
            (spec.Side, spec.Mac, spec.Mtu, spec.Vlan) = (port.Side, port.Mac, port.Mtu, port.Vlan);
            (spec.Offload, spec.Registers) = (port.Offload, new LongText(port.Registers));
            spec.HostInterface = new Name(port.HostInterface);
            foreach (Prefix address in port.Addresses)
                spec.Addresses[spec.AddressCount++] = address;
        }
        return body;
    }
}
