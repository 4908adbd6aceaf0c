using System.Buffers.Binary;
using BenchmarkDotNet.Attributes;
using Esp.Core;
using Esp.Crypto;
using Esp.Model;

namespace Esp.Benchmarks;

/// <summary>Lookups for each packet of a burst whose tunnels are taken at random.</summary>
[MemoryDiagnoser]
public unsafe class LookupBenchmarks : IDisposable
{
    private const int Bursts = 4096;

    private Gateway _gateway = null!;
    private Packet* _packets;
    private uint* _spis;
    private int _burst;

    [Params(1, 1000, 100_000)]
    public int Tunnels { get; set; }

    [GlobalSetup]
    public void Setup()
    {
        _gateway = new([new() { Side = Side.Protected }], 1, CipherSuite.Create(CryptoChoice.Auto), null!, new());
        using ChangeWriter changes = new();
        for (int i = 0; i < Tunnels; i++)
        {
            Name id = new($"t{i}");
            Prefix far = new(Far(i), 32);
            changes.Put(new PolicySpec { Id = id, Connection = id, Action = PolicyAction.Protect }, [new(Far(0), 24)],
                [far]);
            changes.Put(new RouteSpec { Id = id, To = far });
            changes.Put(new SaSpec
            {
                Id = id,
                Connection = id,
                Keys = new(Cipher.AesGcm16, new byte[20]),
                Settings = new() { Spi = 256 + (uint)i, ReplayWindow = 1024 },
            });
        }
        _gateway.Database.Apply(changes.Bytes, 0);

        Random random = new(1);
        _packets = _gateway.Heap.Allocate<Packet>(Bursts * Burst.Size);
        _spis = _gateway.Heap.Allocate<uint>(Bursts * Burst.Size);
        for (int i = 0; i < Bursts * Burst.Size; i++)
        {
            int tunnel = random.Next(Tunnels);
            _packets[i] = new() { Version = 4, Source = Far(2).Bytes, Destination = Far(tunnel).Bytes };
            _spis[i] = BinaryPrimitives.ReverseEndianness(256 + (uint)tunnel);
        }
    }

    [GlobalCleanup]
    public void Dispose()
    {
        _gateway?.Dispose();
        _gateway = null!;
        GC.SuppressFinalize(this);
    }

    [Benchmark(OperationsPerInvoke = Burst.Size)]
    public nint Policy()
    {
        Rule** rules = stackalloc Rule*[Burst.Size];
        _gateway.Policies.Classifier.Classify(_packets + NextBurst(), Burst.Size, Direction.Out, _gateway.View, rules);
        return (nint)rules[0];
    }

    [Benchmark(OperationsPerInvoke = Burst.Size)]
    public nint InboundSa()
    {
        Sa** sas = stackalloc Sa*[Burst.Size];
        int first = NextBurst();
        _gateway.Sas.Index.FindInbound(_packets + first, _spis + first, Burst.Size, _gateway.View, sas);
        return (nint)sas[0];
    }

    /// <summary>What a miss of the next-hop cache costs.</summary>
    [Benchmark(OperationsPerInvoke = Burst.Size)]
    public nint Route()
    {
        nint found = 0;
        Packet* packets = _packets + NextBurst();
        for (int i = 0; i < Burst.Size; i++)
            found ^= (nint)_gateway.Routes.Match(packets[i].DestinationAddress, Side.Protected);
        return found;
    }

    /// <summary>Within 198.18.0.0/15.</summary>
    private static Address Far(int index) => Address.V4(BinaryPrimitives.ReverseEndianness(0xC6120000 + (uint)index));

    private int NextBurst() => (_burst = (_burst + 1) % Bursts) * Burst.Size;
}
