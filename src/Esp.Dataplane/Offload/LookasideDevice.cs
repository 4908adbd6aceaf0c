using System.Runtime.Intrinsics;
using System.Runtime.Intrinsics.X86;
using static Esp.Dataplane.NativeCryptodev;

namespace Esp.Dataplane;

/// <summary>A DPDK crypto device: packets go to it on a queue pair for each worker, and come back later.</summary>
internal sealed unsafe class LookasideDevice : CryptoDevice
{
    /// <summary>Each SA takes one for each worker.</summary>
    public const int Sessions = 8192;

    /// <summary>For the sessions, and for each worker's operations.</summary>
    public const long Bytes = 48 << 20, BytesPerWorker = 2 << 20;

    private const int NotSupported = -95, OutOfRange = -34;

    private readonly byte _id;

    public LookasideDevice(DeviceName name, int workers) : base($"cryptodev {name.Name}")
    {
        int id = esp_cryptodev_open(name.Name, name.Arguments, (ushort)workers, Sessions);
        if (id == OutOfRange)
            throw new DataplaneException(
                $"dataplane.cryptoDevices: {name.Name} has fewer queue pairs than there are cores");
        _id = (byte)Eal.Check(id,
            $"dataplane.cryptoDevices: {name.Name} cannot be opened; is its DPDK driver installed?");
    }

    public override bool IsAsynchronous => true;

    public override string? TryAttach(Sa* sa, in KeyMaterial keys, out ulong handle)
    {
        CipherInfo cipher = CipherInfo.Of(keys.Cipher);
        SessionSpec spec = new()
        {
            Cipher = IdOf(keys.Cipher),
            Integrity = cipher.IsCombined ? IntegrityId.Combined : IdOf(keys.Integrity),
            KeyLength = keys.KeyAndSalt.Length - cipher.SaltSize,
            SaltLength = cipher.SaltSize,
            IntegrityKeyLength = keys.IntegrityKey.Length,
            IvLength = cipher.IvSize,
            IcvLength = keys.IcvSize,
            IsEsn = sa->Settings.Esn ? 1 : 0,
            IsOutbound = sa->IsOutbound ? 1 : 0,
        };
        handle = 0;
        if (spec.Cipher == CipherId.None || spec.Integrity == IntegrityId.None)
            return "these algorithms are never given to a crypto device";
        fixed (byte* key = keys.KeyAndSalt, integrityKey = keys.IntegrityKey)
        fixed (ulong* session = &handle)
        {
            spec.Key = key;
            spec.IntegrityKey = integrityKey;
            return esp_session_create(_id, &spec, session) switch
            {
                0 => null,
                NotSupported => "the crypto device lacks these algorithms or sizes",
                _ => "the crypto device has no session left",
            };
        }
    }

    public override void Detach(ulong handle) => esp_session_free(handle);

    public override DeviceQueue CreateQueue(Pipeline pipeline, int worker)
    {
        // The worker's bursts, and the housekeeper's.
        nint queue = esp_queue_create(_id, (ushort)worker, (LookasideWorker.Depth + 1) * Burst.Size);
        return queue != 0
            ? new Queue(queue, pipeline.Gateway.Heap)
            : throw new DataplaneException("too little memory for a crypto device's operations");
    }

    public override void Dispose()
    {
        esp_cryptodev_close(_id);
        base.Dispose();
    }

    private static CipherId IdOf(Cipher cipher) => cipher switch
    {
        Cipher.AesGcm8 or Cipher.AesGcm12 or Cipher.AesGcm16 => CipherId.AesGcm,
        Cipher.AesCcm8 or Cipher.AesCcm12 or Cipher.AesCcm16 => CipherId.AesCcm,
        Cipher.ChaCha20Poly1305 => CipherId.ChaCha20Poly1305,
        Cipher.AesCbc => CipherId.AesCbc,
        Cipher.AesCtr => CipherId.AesCtr,
        Cipher.TripleDesCbc => CipherId.TripleDesCbc,
        _ => CipherId.None,
    };

    private static IntegrityId IdOf(Integrity integrity) => integrity switch
    {
        Integrity.HmacSha1 => IntegrityId.HmacSha1,
        Integrity.HmacSha256 or Integrity.HmacSha256Short => IntegrityId.HmacSha256,
        Integrity.HmacSha384 => IntegrityId.HmacSha384,
        Integrity.HmacSha512 => IntegrityId.HmacSha512,
        Integrity.AesXcbc => IntegrityId.AesXcbc,
        _ => IntegrityId.None,
    };

    private sealed class Queue : DeviceQueue
    {
        private const int IvRounds = 11;

        private readonly nint _queue;
        private readonly NativeCryptodev.Request* _requests;
        private readonly Vector128<byte>* _ivKeys;
        private int _count;

        public Queue(nint queue, NativeHeap heap)
        {
            _queue = queue;
            _requests = heap.Allocate<NativeCryptodev.Request>(Burst.Size);
            _ivKeys = heap.Allocate<Vector128<byte>>(IvRounds);
            for (int round = 0; round < IvRounds; round++)
                _ivKeys[round] = Vector128.Create(Libc.Random(), Libc.Random()).AsByte();
        }

        public override bool TrySeal(in DeviceJob job, int port)
        {
            if (job.Sa->PadMask > 3)
                MakeUnpredictable(job.Job->Esp + EspHeader.Length, job.Sa->HeaderLength - EspHeader.Length);
            return Add(job);
        }

        public override bool TryOpen(in DeviceJob job, Packet* packet) => Add(job);

        public override void Poll()
        {
            esp_queue_run(_queue, _requests, _count);
            _count = 0;
        }

        private bool Add(in DeviceJob job)
        {
            NativeCryptodev.Request* request = _requests + _count++;
            request->Session = job.Handle;
            request->Buffer = job.Buffer;
            request->Esp = job.Job->Esp;
            request->Length = job.Job->Length;
            request->SequenceHigh = job.Job->SequenceHigh;
            request->IsOk = &job.Job->Ok;
            request->Pending = &job.Burst->PendingJobs;
            job.Burst->PendingJobs++;
            return true;
        }

        /// <summary>
        /// RFC 3602 2.1: CBC needs an IV that nobody can foresee, so the counter is encrypted under a random key.
        /// </summary>
        private void MakeUnpredictable(byte* iv, int length)
        {
            Vector128<byte> block = Vector128.CreateScalar(*(ulong*)iv).AsByte() ^ _ivKeys[0];
            for (int round = 1; round < IvRounds; round++)
                block = Aes.Encrypt(block, _ivKeys[round]);
            *(ulong*)(iv + length - 8) = block.AsUInt64()[1];
            *(ulong*)iv = block.AsUInt64()[0];
        }
    }
}
