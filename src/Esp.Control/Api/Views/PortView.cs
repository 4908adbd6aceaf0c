using System.ComponentModel;

namespace Esp.Control;

internal sealed record PortView(
    string Name, Side Side, string Device, string Driver, string Mac, string[] Addresses, int Mtu, int Vlan,
    bool LinkUp, [property: Description("0 if unknown.")] uint SpeedMbps,
    OffloadsView Offloads, PortCountersView Counters, PortOffload Offload, CoreCountersView? Core,
    string? HostInterface)
{
    public static PortView From(Port port, PortStatus status) => new(
        port.Name, port.Side, port.Device, status.Driver.ToString(), status.Mac.ToString(),
        [.. port.Addresses.Select(address => address.ToString())], port.Mtu, port.Vlan, status.LinkUp, status.SpeedMbps,
        new OffloadsView(status.ReceiveChecksumOffload, status.TransmitChecksumOffload, status.Rss),
        new PortCountersView(status.ReceivedPackets, status.ReceivedBytes, status.TransmittedPackets,
            status.TransmittedBytes, status.Missed, status.ReceiveErrors, status.TransmitErrors),
        port.Offload,
        port.Offload == PortOffload.Fpga
            ? new(status.CoreSealed, status.CoreOpened, status.CoreFailed, status.CoreDropped)
            : null,
        port.HostInterface.Length == 0 ? null : port.HostInterface);
}

internal sealed record OffloadsView(bool ReceiveChecksum, bool TransmitChecksum, bool Rss);

internal sealed record PortCountersView(
    ulong ReceivedPackets, ulong ReceivedBytes, ulong TransmittedPackets, ulong TransmittedBytes,
    [property: Description("Frames lost to a full receive ring or a lack of buffers.")] ulong Missed,
    ulong ReceiveErrors, ulong TransmitErrors);

[Description("Frames as the FPGA core counts them.")]
internal sealed record CoreCountersView(
    ulong Sealed, ulong Opened, [property: Description("With a wrong ICV.")] ulong Failed, ulong Dropped);
