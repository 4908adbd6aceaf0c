namespace Esp.Control;

/// <summary>
/// Prepares transactions in the dataplane. A large one goes in parts, so that other requests, such as a cluster's
/// renewals, get their answers in between. One thread at a time.
/// </summary>
internal sealed class ChangeSender : IDisposable
{
    /// <summary>The table memory that one part may build or delete.</summary>
    private const int PartBytes = 16 << 20;

    private readonly ChangeWriter _writer = new();
    private (DataplaneClient? Dataplane, long Bytes) _heapLimit;

    public long PartsSent { get; private set; }

    /// <param name="heapBytes">See <see cref="Request.LimitTables"/>.</param>
    /// <exception cref="DataplaneRefusalException">The dataplane has abandoned all parts.</exception>
    public async Task PrepareAsync(DataplaneClient dataplane, Transaction transaction, long heapBytes)
    {
        if (_heapLimit != (dataplane, heapBytes))
            await dataplane.SendAsync(Request.LimitTables, DataplaneClient.Bytes([heapBytes]));
        _heapLimit = (dataplane, heapBytes);
        (Request request, long bytes) = (Request.Prepare, 0);
        try
        {
            foreach ((Change change, Entry? old) in transaction.Steps.OrderBy(step => step.Change.Value is not null))
            {
                if (bytes >= PartBytes)
                    await SendAsync();
                if (change.Value is { } entry)
                    entry.WriteTo(_writer);
                else
                    _writer.Delete(change.Kind, new Name(change.Id));
                bytes += (change.Value ?? old)?.TableBytes ?? Name.MaxBytes;
            }
            await SendAsync();
        }
        finally
        {
            _writer.Clear();
        }

        async Task SendAsync()
        {
            await dataplane.SendAsync(request, _writer.Memory);
            _writer.Clear();
            (request, bytes) = (Request.PrepareMore, 0);
            PartsSent++;
        }
    }

    public void Dispose() => _writer.Dispose();
}
