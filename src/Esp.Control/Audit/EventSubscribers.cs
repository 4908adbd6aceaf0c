using System.Collections.Concurrent;
using System.Threading.Channels;

namespace Esp.Control;

/// <summary>Hands events to the clients of <c>/v1/events</c>, and never waits for one.</summary>
internal sealed class EventSubscribers
{
    public const int Backlog = 16384;
    private readonly ConcurrentDictionary<ChannelReader<string>, ChannelWriter<string>> _queues = [];

    public ChannelReader<string> Subscribe()
    {
        var queue = Channel.CreateBounded<string>(Backlog);
        _queues[queue.Reader] = queue.Writer;
        return queue.Reader;
    }

    public void Unsubscribe(ChannelReader<string> reader)
    {
        if (_queues.TryRemove(reader, out ChannelWriter<string>? writer))
            writer.Complete();
    }

    /// <summary>A client that falls too far behind has its stream ended, so that it knows of the gap.</summary>
    public void Publish(string message)
    {
        foreach ((ChannelReader<string> reader, ChannelWriter<string> writer) in _queues)
        {
            if (!writer.TryWrite(message))
                Unsubscribe(reader);
        }
    }

    public void Close()
    {
        foreach (ChannelReader<string> reader in _queues.Keys)
            Unsubscribe(reader);
    }
}
