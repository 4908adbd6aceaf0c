using System.Net;
using System.Net.NetworkInformation;
using System.Net.Sockets;
using System.Text.Json;
using System.Threading.Channels;
using Esp.Sap;

namespace Esp.Control;

/// <summary>Where <c>esp sap listen</c> gets its packets. Each says when it has begun to listen.</summary>
internal static class SapSources
{
    public static async Task FromGatewayAsync(ApiClient client,
        string[] addresses, ChannelWriter<AnnouncementView> heard, Action listening, CancellationToken stop)
    {
        string query = string.Join('&', addresses.Select(address => $"address={Uri.EscapeDataString(address)}"));
        using var lines = new StreamReader(await client.OpenAsync($"announcements?{query}", stop));
        try
        {
            while (await lines.ReadLineAsync(stop) is { } line)
            {
                if (line.StartsWith(':'))
                    listening();
                else if (line.StartsWith("data:", StringComparison.Ordinal))
                    heard.TryWrite(JsonSerializer.Deserialize<AnnouncementView>(line[5..], Output.Json)!);
            }
        }
        catch (IOException)
        {
            // Broken off or ended, it is the same to the user.
        }
        throw new FailureException("the gateway has ended the stream");
    }

    public static async Task FromInterfaceAsync(string name,
        string[] addresses, ChannelWriter<AnnouncementView> heard, Action listening, CancellationToken stop)
    {
        NetworkInterface link = Array.Find(NetworkInterface.GetAllNetworkInterfaces(), each => each.Name == name)
            ?? throw new FailureException($"there is no interface \"{SafeText.Show(name)}\"");
        int index = link.GetIPProperties().GetIPv4Properties().Index;
        List<Task> receiving = [];
        try
        {
            foreach (var groups in addresses.Select(IPAddress.Parse).GroupBy(each => each.AddressFamily)
                .Where(family => family.Key == AddressFamily.InterNetwork || Socket.OSSupportsIPv6))
            {
                receiving.Add(ReceiveAsync(Join([.. groups], index), [.. groups]));
            }
        }
        catch (SocketException error)
        {
            throw new FailureException($"cannot listen on {name}: {FailureException.Reason(error)}");
        }
        listening();
        await await Task.WhenAny(receiving.Append(Task.Delay(Timeout.Infinite, stop)));

        async Task ReceiveAsync(Socket opened, IPAddress[] groups)
        {
            using Socket socket = opened;
            byte[] buffer = new byte[ushort.MaxValue];
            while (true)
            {
                SocketReceiveMessageFromResult got =
                    await socket.ReceiveMessageFromAsync(buffer, socket.LocalEndPoint!, stop);
                // The kernel also hands over what other sockets have joined, and on other interfaces.
                if (got.PacketInformation.Interface == index && groups.Contains(got.PacketInformation.Address))
                {
                    var source = Address.From(((IPEndPoint)got.RemoteEndPoint).Address);
                    heard.TryWrite(new AnnouncementView(
                        name, $"{source}", $"{got.PacketInformation.Address}", buffer[..got.ReceivedBytes]));
                }
            }
        }
    }

    private static Socket Join(IPAddress[] groups, int index)
    {
        bool isIpv4 = groups[0].AddressFamily == AddressFamily.InterNetwork;
        SocketOptionLevel level = isIpv4 ? SocketOptionLevel.IP : SocketOptionLevel.IPv6;
        var socket = new Socket(groups[0].AddressFamily, SocketType.Dgram, ProtocolType.Udp);
        socket.SetSocketOption(SocketOptionLevel.Socket, SocketOptionName.ReuseAddress, true);
        socket.SetSocketOption(level, SocketOptionName.PacketInformation, true);
        socket.Bind(new IPEndPoint(isIpv4 ? IPAddress.Any : IPAddress.IPv6Any, SapPacket.Port));
        foreach (IPAddress group in groups)
        {
            socket.SetSocketOption(level, SocketOptionName.AddMembership,
                isIpv4 ? new MulticastOption(group, index) : new IPv6MulticastOption(group, index));
        }
        return socket;
    }
}
