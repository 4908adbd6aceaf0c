using System.Collections.Concurrent;
using System.Threading.Channels;

namespace Esp.Control;

/// <summary>Hands events to the clients of <c>/v1/events</c>, and never waits for one.</summary>
internal sealed class EventSubscribers
{
    public const int Backlog = 16384;

    private readonly ConcurrentDictionary<ChannelReader<string>, (ChannelWriter<string> Writer, Grant? Grant)> _queues =
        [];

    /// <summary>The blocks of the clients that get only their own SAs' events.</summary>
    public IEnumerable<Grant> Grants => _queues.Values.Select(queue => queue.Grant).OfType<Grant>().Distinct();

    public ChannelReader<string> Subscribe(Grant? grant = null)
    {
        var queue = Channel.CreateBounded<string>(Backlog);
        _queues[queue.Reader] = (queue.Writer, grant);
        return queue.Reader;
    }

    public void Unsubscribe(ChannelReader<string> reader)
    {
        if (_queues.TryRemove(reader, out var queue))
            queue.Writer.Complete();
    }

    /// <summary>A client that falls too far behind has its stream ended, so that it knows of the gap.</summary>
    /// <param name="message">JSON.</param>
    /// <param name="audience">Null for the clients that see the whole gateway.</param>
    public void Publish(string message, Grant? audience = null)
    {
        foreach ((ChannelReader<string> reader, (ChannelWriter<string> writer, Grant? grant)) in _queues)
        {
            if (Equals(grant, audience) && !writer.TryWrite(message))
                Unsubscribe(reader);
        }
    }

    public void Close()
    {
        foreach (ChannelReader<string> reader in _queues.Keys)
            Unsubscribe(reader);
    }
}
