using System.Collections.Immutable;
using System.Runtime.InteropServices;
using System.Security.Cryptography;
using BenchmarkDotNet.Attributes;
using BenchmarkDotNet.Configs;
using BenchmarkDotNet.Order;
using BenchmarkDotNet.Running;
using Esp.Crypto;
using Esp.Model;

namespace Esp.Benchmarks;

/// <summary>AES-128-GCM-16 in bursts of 64, as the time for one packet.</summary>
[Config(typeof(BySize))]
public unsafe class CipherBenchmarks : IDisposable
{
    private const int Burst = 64;
    private const int BufferSize = 2368; // as far apart as DPDK's mbufs
    private const int EspOffset = 34; // behind Ethernet and IPv4

    private readonly byte[] _keyAndSalt = RandomNumberGenerator.GetBytes(20);
    private readonly byte[] _nonce = new byte[12];
    private readonly byte[] _opened = new byte[BufferSize];
    private CipherEngine? _engine;
    private AesGcm? _dotNet;
    private byte* _key;
    private byte* _buffers;
    private CipherJob* _jobs;

    /// <summary>Of the encrypted part, for inner packets of 64, 354 and 1,400 bytes.</summary>
    [Params(68, 356, 1404)]
    public int Size { get; set; }

    public static IEnumerable<string> Engines => CipherSuite.SupportedVariants.Select(variant => variant.ToString());

    [Benchmark(Baseline = true, OperationsPerInvoke = Burst), BenchmarkCategory("seal")]
    public void SealWithDotNet()
    {
        for (CipherJob* job = _jobs; job < _jobs + Burst; job++)
            _dotNet!.Encrypt(Nonce(job), Payload(job), Payload(job), Icv(job), new Span<byte>(job->Esp, 8));
    }

    [Benchmark(OperationsPerInvoke = Burst), BenchmarkCategory("seal"), ArgumentsSource(nameof(Engines))]
    public void Seal(string engine) => (_engine ??= CreateEngine(engine)).SealGcm(_jobs, Burst);

    // AesGcm throws on a wrong tag, so it must leave the packets sealed.
    [Benchmark(Baseline = true, OperationsPerInvoke = Burst), BenchmarkCategory("open")]
    public void OpenWithDotNet()
    {
        for (CipherJob* job = _jobs; job < _jobs + Burst; job++)
            _dotNet!.Decrypt(Nonce(job), Payload(job), Icv(job), _opened.AsSpan(0, Size), new Span<byte>(job->Esp, 8));
    }

    // Opening in place twice restores the ciphertext, so every other pass fails its tags. The work is the same.
    [Benchmark(OperationsPerInvoke = Burst), BenchmarkCategory("open"), ArgumentsSource(nameof(Engines))]
    public void Open(string engine) => (_engine ??= CreateEngine(engine)).OpenGcm(_jobs, Burst);

    [GlobalSetup]
    public void Setup()
    {
        var suite = CipherSuite.Create(CryptoChoice.Auto);
        KeyMaterial keys = new(Cipher.AesGcm16, _keyAndSalt);
        _key = (byte*)NativeMemory.AlignedAlloc((nuint)suite.KeySize(keys), 64);
        suite.ExpandKey(keys, esn: false, _key);
        _dotNet = new AesGcm(_keyAndSalt.AsSpan(0, 16), 16);
        _keyAndSalt.AsSpan(16).CopyTo(_nonce);

        _buffers = (byte*)NativeMemory.AlignedAlloc(Burst * BufferSize, 64);
        RandomNumberGenerator.Fill(new Span<byte>(_buffers, Burst * BufferSize));
        _jobs = (CipherJob*)NativeMemory.AlignedAlloc((nuint)(Burst * sizeof(CipherJob)), 64);
        for (int i = 0; i < Burst; i++)
            _jobs[i] = new CipherJob { Key = _key, Esp = _buffers + (i * BufferSize) + EspOffset, Length = Size };
        SealWithDotNet();
    }

    [GlobalCleanup]
    public void Dispose()
    {
        _engine?.Dispose();
        _dotNet?.Dispose();
        NativeMemory.AlignedFree(_key);
        NativeMemory.AlignedFree(_buffers);
        NativeMemory.AlignedFree(_jobs);
        _key = _buffers = null;
        _jobs = null;
        GC.SuppressFinalize(this);
    }

    private static CipherEngine CreateEngine(string name) =>
        CipherSuite.Create(Enum.Parse<GcmVariant>(name)).CreateEngine();

    private static Span<byte> Payload(CipherJob* job) => new(job->Esp + 16, job->Length);

    private static Span<byte> Icv(CipherJob* job) => new(job->Esp + 16 + job->Length, 16);

    private Span<byte> Nonce(CipherJob* job)
    {
        new Span<byte>(job->Esp + 8, 8).CopyTo(_nonce.AsSpan(4));
        return _nonce;
    }

    // The baselines take no engine, so by default they would be compared with nothing.
    private sealed class BySize : ManualConfig
    {
        public BySize() => Orderer = new Groups();

        private sealed class Groups : DefaultOrderer, IOrderer
        {
            string IOrderer.GetLogicalGroupKey(ImmutableArray<BenchmarkCase> all, BenchmarkCase one) =>
                $"{one.Descriptor.Categories[0]} {one.Parameters[nameof(Size)],5}";
        }
    }
}
