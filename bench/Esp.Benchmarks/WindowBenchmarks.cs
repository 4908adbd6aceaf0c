using System.Runtime.InteropServices;
using BenchmarkDotNet.Attributes;
using Esp.Core;

namespace Esp.Benchmarks;

/// <summary>The replay window's cost for each packet: the check before the cipher, and the commit after it.</summary>
[MemoryDiagnoser]
public unsafe class WindowBenchmarks
{
    private const int Packets = ReplayWindow.BlockSize;

    private ReplayWindow* _window;
    private ulong _next = Packets;

    [Params(64, 1024, 1 << 20)]
    public int Width { get; set; }

    [GlobalSetup]
    public void Setup()
    {
        _window = (ReplayWindow*)NativeMemory.AllocZeroed((nuint)(sizeof(ReplayWindow) + ReplayWindow.BytesFor(Width)));
        _window->Start(Width, 0, (ulong*)(_window + 1));
    }

    [GlobalCleanup]
    public void Cleanup() => NativeMemory.Free(_window);

    /// <summary>As when tunnels take turns.</summary>
    [Benchmark(Baseline = true, OperationsPerInvoke = Packets)]
    public uint OneAtATime()
    {
        uint accepted = 0;
        for (int i = 0; i < Packets; i++, _next++)
            accepted += _window->Check(_next) ? _window->Commit(_next, 1) : 0;
        return accepted;
    }

    /// <summary>As in a burst of one tunnel.</summary>
    [Benchmark(OperationsPerInvoke = Packets)]
    public uint InRuns()
    {
        int count = 0;
        for (ulong i = 0; i < Packets; i++)
            count += _window->Check(_next + i) ? 1 : 0;
        _next += Packets;
        return _window->Commit(_next - Packets, count);
    }
}
