using System.Runtime.InteropServices;

namespace Esp.Dataplane;

/// <summary>The twin of <c>native/dpdk/cryptodev.h</c>.</summary>
internal static unsafe partial class NativeCryptodev
{
    private const string Library = "esp_dpdk";

    public enum CipherId
    {
        None = -1, AesGcm, AesCcm, ChaCha20Poly1305, AesCbc, AesCtr, TripleDesCbc,
    }

    public enum IntegrityId
    {
        None = -1, Combined, HmacSha1, HmacSha256, HmacSha384, HmacSha512, AesXcbc,
    }

    [LibraryImport(Library, StringMarshalling = StringMarshalling.Utf8)]
    public static partial int esp_cryptodev_open(string name, string arguments, ushort workers, int sessions);

    [LibraryImport(Library)]
    public static partial void esp_cryptodev_close(byte device);

    [LibraryImport(Library)]
    public static partial int esp_session_create(byte device, SessionSpec* spec, ulong* session);

    [LibraryImport(Library)]
    public static partial void esp_session_free(ulong session);

    [LibraryImport(Library)]
    public static partial nint esp_queue_create(byte device, ushort worker, int depth);

    /// <summary>With a GC transition, because a software driver may take a lock.</summary>
    [LibraryImport(Library)]
    public static partial void esp_queue_run(nint queue, Request* requests, int count);

    public struct SessionSpec
    {
        public byte* Key, IntegrityKey;
        public CipherId Cipher;
        public IntegrityId Integrity;
        public int KeyLength, SaltLength, IntegrityKeyLength, IvLength, IcvLength, IsEsn, IsOutbound;
    }

    public struct Request
    {
        public ulong Session;
        public Mbuf* Buffer;
        public byte* Esp;
        public int Length;
        public uint SequenceHigh;
        public bool* IsOk;
        public int* Pending;
    }
}
