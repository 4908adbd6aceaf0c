using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Security.Cryptography;

namespace Esp.Model;

internal enum EntryKind : byte
{
    Sa, Policy, Route, Neighbor,
}

/// <summary>Precedes each change: a spec with its lists, or for a deletion a <see cref="Name"/>.</summary>
internal readonly record struct ChangeHeader(EntryKind Kind, bool IsDeletion, int Length);

/// <summary>
/// Builds the body of <see cref="Request.Apply"/>. An entry may appear in it only once; deleting one that is not there
/// does nothing. Of the new outbound SAs of a connection, the last is the newest. Disposing wipes the keys.
/// </summary>
internal sealed class ChangeWriter : IDisposable
{
    private byte[] _bytes = GC.AllocateArray<byte>(4096, pinned: true);
    private int _length;

    public ReadOnlySpan<byte> Bytes => _bytes.AsSpan(0, _length);

    /// <summary>The same bytes, for an asynchronous write.</summary>
    public ReadOnlyMemory<byte> Memory => _bytes.AsMemory(0, _length);

    public void Put(in SaSpec sa)
    {
        Add(EntryKind.Sa, isDeletion: false, in sa);
        MemoryMarshal.AsRef<SaSpec>(_bytes.AsSpan(_length - Unsafe.SizeOf<SaSpec>())).Identity = sa.ComputeIdentity();
    }

    public void Put(in RouteSpec route) => Add(EntryKind.Route, isDeletion: false, in route);

    public void Put(in NeighborSpec neighbor) => Add(EntryKind.Neighbor, isDeletion: false, in neighbor);

    public void Delete(EntryKind kind, in Name id) => Add(kind, isDeletion: true, in id);

    /// <summary>Takes the policy's counts from the lists.</summary>
    public void Put(PolicySpec policy, ReadOnlySpan<Prefix> local, ReadOnlySpan<Prefix> remote,
        ReadOnlySpan<PortRange> localPorts = default, ReadOnlySpan<PortRange> remotePorts = default)
    {
        (policy.LocalCount, policy.RemoteCount) = (local.Length, remote.Length);
        (policy.LocalPortCount, policy.RemotePortCount) = (localPorts.Length, remotePorts.Length);
        int listBytes = MemoryMarshal.AsBytes(local).Length + MemoryMarshal.AsBytes(remote).Length
            + MemoryMarshal.AsBytes(localPorts).Length + MemoryMarshal.AsBytes(remotePorts).Length;
        Add(EntryKind.Policy, isDeletion: false, in policy, listBytes);
        Append(local);
        Append(remote);
        Append(localPorts);
        Append(remotePorts);
    }

    public void Clear()
    {
        CryptographicOperations.ZeroMemory(_bytes.AsSpan(0, _length));
        _length = 0;
    }

    public void Dispose() => Clear();

    private void Add<T>(EntryKind kind, bool isDeletion, in T body, int listBytes = 0) where T : unmanaged
    {
        var span = new ReadOnlySpan<T>(in body);
        Append([new ChangeHeader(kind, isDeletion, MemoryMarshal.AsBytes(span).Length + listBytes)]);
        Append(span);
    }

    private void Append<T>(ReadOnlySpan<T> items) where T : unmanaged
    {
        ReadOnlySpan<byte> bytes = MemoryMarshal.AsBytes(items);
        if (_length + bytes.Length > _bytes.Length)
        {
            // Pinned, so that the collector leaves no copy of a key behind.
            byte[] larger = GC.AllocateArray<byte>(2 * (_length + bytes.Length), pinned: true);
            Bytes.CopyTo(larger);
            CryptographicOperations.ZeroMemory(_bytes);
            _bytes = larger;
        }
        bytes.CopyTo(_bytes.AsSpan(_length));
        _length += bytes.Length;
    }
}
