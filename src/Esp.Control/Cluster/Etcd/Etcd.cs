using System.Diagnostics;
using System.Net.Security;
using System.Security.Cryptography.X509Certificates;
using Etcdserverpb;
using Grpc.Core;
using Grpc.Net.Client;

namespace Esp.Control;

/// <summary>etcd did not answer, or refused. What was to be written may be there or not.</summary>
internal sealed class EtcdException(string message) : FailureException(message);

/// <summary>
/// The client of etcd, over mutual TLS. It keeps to one member until that fails, and then tries the next; so each
/// transaction must be safe to repeat. All reads are linearizable. For any thread.
/// </summary>
internal sealed class Etcd : IDisposable
{
    private static readonly TimeSpan Persistence = TimeSpan.FromSeconds(6), Pause = TimeSpan.FromMilliseconds(50);

    /// <summary>A member that has lost its leader then says so at once.</summary>
    private static readonly Metadata NeedsLeader = new() { { "hasleader", "true" } };

    private readonly GrpcChannel[] _members;
    private readonly TimeSpan _patience;
    private readonly Bell _moved = new();
    private int _turn;

    public Etcd(Settings settings)
    {
        ClusterSettings cluster = settings.Cluster!;
        SslStreamCertificateContext identity = TlsIdentity.Load(cluster.Etcd.Certificate, cluster.Etcd.Key);
        X509ChainPolicy policy = TlsIdentity.OfflinePolicy();
        policy.CustomTrustStore.AddRange(
            cluster.Etcd.Authorities.SelectMany(CertificateFiles.Certificates).Select(TlsIdentity.Native).ToArray());
        Keyspace = new(cluster.Name, MasterKey.Load(settings.MasterKey, mayWrite: false, isNeeded: true));
        _patience = TimeSpan.FromSeconds(Math.Clamp(cluster.LeaseSeconds / 3.0, 1, 3));
        _members = [.. cluster.Etcd.Endpoints.Select(url => Connect(url, identity, policy.Clone()))];
    }

    public Keyspace Keyspace { get; }

    public EtcdTransaction Begin() => new(Keyspace);

    /// <param name="once">Gives up after one member.</param>
    /// <param name="isBulk">It may take long.</param>
    public async Task<EtcdReply> RunAsync(
        EtcdTransaction transaction, CancellationToken stop, bool once = false, bool isBulk = false)
    {
        int attempts = 0;
        TxnResponse reply = await CallAsync((member, options) =>
        {
            attempts++;
            return new KV.KVClient(member).TxnAsync(transaction.Request, options).ResponseAsync;
        }, once, isBulk ? Persistence : _patience, stop);
        return new EtcdReply(reply.Succeeded, reply.Header.Revision,
            [.. reply.Responses.SelectMany(each => each.ResponseRange?.Kvs ?? []).Select(found =>
                new EtcdValue(Keyspace, Keyspace.Relative(found.Key), found.Value, found.ModRevision, found.Lease))],
            attempts > 1);
    }

    public async Task<long> GrantLeaseAsync(int seconds, CancellationToken stop) => (await CallAsync(
        (member, options) => new Lease.LeaseClient(member)
            .LeaseGrantAsync(new LeaseGrantRequest { TTL = seconds }, options).ResponseAsync,
        once: false, _patience, stop)).ID;

    /// <summary>Asks one member. Gives the seconds that the lease now has; 0 if it has ended.</summary>
    public Task<long> RenewLeaseAsync(long lease, CancellationToken stop) => CallAsync(async (member, options) =>
    {
        using AsyncDuplexStreamingCall<LeaseKeepAliveRequest, LeaseKeepAliveResponse> call =
            new Lease.LeaseClient(member).LeaseKeepAlive(options);
        await call.RequestStream.WriteAsync(new LeaseKeepAliveRequest { ID = lease }, stop);
        return await call.ResponseStream.MoveNext(stop)
            ? call.ResponseStream.Current.TTL
            : throw new RpcException(new Status(StatusCode.Unavailable, "the lease was not renewed"));
    }, once: true, _patience, stop);

    /// <summary>One that has ended already is no fault.</summary>
    public Task RevokeLeaseAsync(long lease, CancellationToken stop) => CallAsync(async (member, options) =>
    {
        try
        {
            return await new Lease.LeaseClient(member).LeaseRevokeAsync(new LeaseRevokeRequest { ID = lease }, options);
        }
        catch (RpcException error) when (error.StatusCode == StatusCode.NotFound)
        {
            return null;
        }
    }, once: false, _patience, stop);

    /// <summary>
    /// Reports the revisions in which a folder changes. Returns when the watch ends: true if etcd has compacted what
    /// it was to send, and false if the member has failed.
    /// </summary>
    public async Task<bool> WatchAsync(string folder, long after, Func<long, Task> changed, CancellationToken stop)
    {
        using var end = CancellationTokenSource.CreateLinkedTokenSource(stop);
        Task moved = _moved.Next;
        Task<bool> watching = WatchAsync();
        await Task.WhenAny(moved, watching);
        await end.CancelAsync();
        try
        {
            return await watching;
        }
        catch (Exception error) when (IsBreakdown(error))
        {
            stop.ThrowIfCancellationRequested();
            return false;
        }

        async Task<bool> WatchAsync()
        {
            using AsyncDuplexStreamingCall<WatchRequest, WatchResponse> call = new Watch.WatchClient(Member(_turn))
                .Watch(new CallOptions(NeedsLeader, cancellationToken: end.Token));
            var request = new WatchCreateRequest
            {
                Key = Keyspace.Whole(folder),
                RangeEnd = Keyspace.Whole(Keyspace.EndOf(folder)),
                StartRevision = after + 1,
            };
            await call.RequestStream.WriteAsync(new WatchRequest { CreateRequest = request }, end.Token);
            while (await call.ResponseStream.MoveNext(end.Token))
            {
                if (call.ResponseStream.Current.Canceled)
                    return call.ResponseStream.Current.CompactRevision != 0;
                if (call.ResponseStream.Current.Events is [.., var last])
                    await changed(last.Kv.ModRevision);
            }
            return false;
        }
    }

    public void Dispose()
    {
        foreach (GrpcChannel member in _members)
            member.Dispose();
        Keyspace.Dispose();
    }

    private static GrpcChannel Connect(Uri url, SslStreamCertificateContext identity, X509ChainPolicy policy) =>
        GrpcChannel.ForAddress(url, new GrpcChannelOptions
        {
            HttpHandler = new SocketsHttpHandler
            {
                SslOptions = { ClientCertificateContext = identity, CertificateChainPolicy = policy },
                UseProxy = false,
                AllowAutoRedirect = false,
                ConnectTimeout = Persistence,
                PooledConnectionIdleTimeout = Timeout.InfiniteTimeSpan,
                // etcd hangs up on a client that pings more often than every five seconds.
                KeepAlivePingDelay = TimeSpan.FromSeconds(6),
                KeepAlivePingTimeout = TimeSpan.FromSeconds(4),
                KeepAlivePingPolicy = HttpKeepAlivePingPolicy.WithActiveRequests,
            },
            DisposeHttpClient = true,
            MaxReceiveMessageSize = null,
            InitialReconnectBackoff = Pause,
            MaxReconnectBackoff = TimeSpan.FromMilliseconds(500),
        });

    /// <summary>A stream that breaks while it is written fails in more ways than a call does.</summary>
    private static bool IsBreakdown(Exception error) => error is RpcException or OperationCanceledException
        or IOException or HttpRequestException or InvalidOperationException;

    private static string Reason(Exception error) => error switch
    {
        RpcException { StatusCode: StatusCode.DeadlineExceeded } or OperationCanceledException => "no answer",
        RpcException { Status.DebugException: { } cause } => cause.GetBaseException().Message,
        RpcException refusal => refusal.Status.Detail,
        _ => error.GetBaseException().Message,
    };

    private GrpcChannel Member(int turn) => _members[(uint)turn % _members.Length];

    private async Task<T> CallAsync<T>(
        Func<GrpcChannel, CallOptions, Task<T>> call, bool once, TimeSpan patience, CancellationToken stop)
    {
        var waited = Stopwatch.StartNew();
        for (int attempt = 1; ; attempt++)
        {
            int turn = Volatile.Read(ref _turn);
            try
            {
                return await call(Member(turn), new CallOptions(NeedsLeader, DateTime.UtcNow + patience, stop));
            }
            catch (Exception error) when (IsBreakdown(error))
            {
                stop.ThrowIfCancellationRequested();
                if (Interlocked.CompareExchange(ref _turn, turn + 1, turn) == turn)
                    _moved.Ring();
                if (once || (attempt >= _members.Length && waited.Elapsed > Persistence))
                    throw new EtcdException($"etcd at {Member(turn).Target}: {SafeText.Escape(Reason(error))}");
            }
            await Task.Delay(Pause, stop);
        }
    }
}
