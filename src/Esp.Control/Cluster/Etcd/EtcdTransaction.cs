using System.Security.Cryptography;
using System.Text.Json;
using Etcdserverpb;

namespace Esp.Control;

/// <param name="Revision">Of etcd, once the transaction was done.</param>
/// <param name="WasRepeated">An earlier attempt got no answer, and so may be what made the conditions fail.</param>
internal sealed record EtcdReply(bool Succeeded, long Revision, IReadOnlyList<EtcdValue> Found, bool WasRepeated);

/// <summary>Writes that happen only if all conditions hold, and reads that happen either way.</summary>
internal sealed class EtcdTransaction(Keyspace keyspace)
{
    /// <summary>Leaves room below the 128 conditions, and as many operations, that etcd takes by default.</summary>
    public const int BatchSize = 100;

    public TxnRequest Request { get; } = new();

    /// <param name="revision">Of the key's last change; 0 if it must be absent.</param>
    public EtcdTransaction If(string key, long revision) =>
        If(key, new Compare { Target = Compare.Types.CompareTarget.Mod, ModRevision = revision });

    public EtcdTransaction IfLeased(string key, long lease) =>
        If(key, new Compare { Target = Compare.Types.CompareTarget.Lease, Lease = lease });

    public EtcdTransaction Put<T>(string key, T value, long lease = 0)
    {
        byte[] text = JsonSerializer.SerializeToUtf8Bytes(value);
        PutBytes(key, text, lease);
        CryptographicOperations.ZeroMemory(text);
        return this;
    }

    public EtcdTransaction PutBytes(string key, ReadOnlySpan<byte> text, long lease = 0) => Then(new RequestOp
    {
        RequestPut = new PutRequest { Key = keyspace.Whole(key), Value = keyspace.Seal(key, text), Lease = lease },
    });

    /// <param name="end">If given, all keys from the first up to this one.</param>
    public EtcdTransaction Delete(string key, string? end = null) => Then(new RequestOp
    {
        RequestDeleteRange = new DeleteRangeRequest { Key = keyspace.Whole(key), RangeEnd = Bound(end) },
    });

    /// <summary>Reads what is there after the writes that were added before.</summary>
    public EtcdTransaction Get(string key, string? end = null, int most = 0) =>
        ElseGet(key, end, most).Then(Request.Failure[^1]);

    /// <summary>Reads only if a condition fails.</summary>
    public EtcdTransaction ElseGet(string key, string? end = null, int most = 0)
    {
        Request.Failure.Add(new RequestOp
        {
            RequestRange = new RangeRequest { Key = keyspace.Whole(key), RangeEnd = Bound(end), Limit = most },
        });
        return this;
    }

    private Google.Protobuf.ByteString Bound(string? end) =>
        end is null ? Google.Protobuf.ByteString.Empty : keyspace.Whole(end);

    private EtcdTransaction If(string key, Compare condition)
    {
        (condition.Key, condition.Result) = (keyspace.Whole(key), Compare.Types.CompareResult.Equal);
        Request.Compare.Add(condition);
        return this;
    }

    private EtcdTransaction Then(RequestOp operation)
    {
        Request.Success.Add(operation);
        return this;
    }
}
