using System.Threading.Channels;

namespace Esp.Control;

internal sealed record ReceivedDatagram(DatagramHeader Header, ReadOnlyMemory<byte> Payload);

/// <summary>UDP on the gateway's unprotected ports, for the control plane. For any thread.</summary>
internal sealed class Datagrams
{
    private const int Backlog = 1024;

    private readonly Lock _lock = new();
    private readonly List<Subscription> _subscriptions = [];
    private (DataplaneClient? Dataplane, Listener[] Listeners) _installed = (null, []);

    /// <summary>
    /// From the port's first address of that family, and in fragments if need be. False if it has no such address.
    /// </summary>
    /// <exception cref="FailureException">The dataplane is away, or too many wait to be sent.</exception>
    public static async Task<bool> SendAsync(
        DataplaneClient dataplane, Port port, Listener to, byte ttl, ReadOnlyMemory<byte> payload)
    {
        if (SourceOf(port, to.Address) is not { } source)
            return false;
        var header = new DatagramHeader(source, to.Address, to.UdpPort, to.UdpPort, (byte)port.Index, ttl)
        {
            Length = payload.Length,
        };
        await dataplane.SendAsync(Request.SendDatagram, (byte[])[.. DataplaneClient.Bytes([header]), .. payload.Span]);
        return true;
    }

    public static Address? SourceOf(Port port, Address destination) => port.Addresses
        .Select(own => (Address?)own.Address).FirstOrDefault(own => own!.Value.Version == destination.Version);

    /// <summary>
    /// Joins a group, or listens on an address of the gateway's, until the subscription is disposed. That starts within
    /// a tenth of a second, and outlasts a restart of the dataplane.
    /// </summary>
    public Subscription Listen(Listener listener)
    {
        lock (_lock)
        {
            if (_subscriptions.Select(each => each.Listener).Append(listener).Distinct().Count() > Listener.Max)
                throw new FailureException($"the gateway listens on at most {Listener.Max} addresses");
            _subscriptions.Add(new Subscription(this, listener));
            return _subscriptions[^1];
        }
    }

    /// <summary>Tells the dataplane what is wanted, and hands out what has come. One caller at a time.</summary>
    public async Task PumpAsync(DataplaneClient dataplane)
    {
        Subscription[] subscriptions;
        lock (_lock)
            subscriptions = [.. _subscriptions];
        Listener[] listeners = [.. subscriptions.Select(each => each.Listener).Distinct()];
        if (dataplane != _installed.Dataplane || !listeners.SequenceEqual(_installed.Listeners))
        {
            await dataplane.SendAsync(Request.Listen, DataplaneClient.Bytes(listeners));
            _installed = (dataplane, listeners);
        }
        if (listeners.Length == 0)
            return;
        foreach ((DatagramHeader header, ReadOnlyMemory<byte> data) in DataplaneClient.Records<DatagramHeader>(
            await dataplane.SendAsync(Request.TakeDatagrams), header => header.Length))
        {
            var datagram = new ReceivedDatagram(header, data.ToArray());
            foreach (Subscription each in subscriptions)
                each.Offer(datagram);
        }
    }

    internal sealed class Subscription(Datagrams owner, Listener listener) : IDisposable
    {
        private readonly Channel<ReceivedDatagram> _queue = Channel.CreateBounded<ReceivedDatagram>(Backlog);

        public Listener Listener => listener;

        /// <summary>What comes while the reader is far behind is lost.</summary>
        public ChannelReader<ReceivedDatagram> Received => _queue.Reader;

        public void Offer(ReceivedDatagram datagram)
        {
            if (listener == new Listener(datagram.Header.Destination, datagram.Header.DestinationPort))
                _queue.Writer.TryWrite(datagram);
        }

        public void Dispose()
        {
            lock (owner._lock)
                owner._subscriptions.Remove(this);
            _queue.Writer.TryComplete();
        }
    }
}
