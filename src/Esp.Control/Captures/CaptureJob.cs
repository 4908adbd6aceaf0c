using System.Runtime.ExceptionServices;
using Esp.Core;

namespace Esp.Control;

/// <param name="Frames">Read from the input.</param>
/// <param name="Written">Packets in the output.</param>
/// <param name="Bypassed">Those of them that a policy passed in the clear.</param>
/// <param name="Drops">Every reason, zeros included.</param>
internal sealed record CaptureSummary(long Frames, long Written, ulong Bypassed, ulong Dummies, ulong Keepalives,
    IReadOnlyDictionary<string, ulong> Drops, IReadOnlyList<string> Warnings)
{
    public bool Ok { get; } = true;
}

/// <summary>Runs the frames of a capture through the gateway's own packet code.</summary>
internal static class CaptureJob
{
    private const int ChunkBytes = 4 << 20;

    /// <param name="progress">Called now and then, with the number of frames so far.</param>
    public static CaptureSummary Run(CaptureMode mode, CryptoChoice crypto, IEnumerable<Entry> entries,
        CaptureReader reader, Func<CaptureWriter> openOutput, Action<long> progress)
    {
        CaptureWriter? writer = null;
        ExceptionDispatchInfo? failure = null;
        using var processor = new CaptureProcessor(mode, crypto, (packet, time) =>
        {
            // The packet path knows no exceptions: one thrown through it would leave its burst open for ever.
            try
            {
                writer!.Write(packet, time);
            }
            catch (IOException error)
            {
                failure = ExceptionDispatchInfo.Capture(error);
            }
        });
        Install(processor, entries);

        // Only the first frame shows how fine the input's clock is.
        Frame? next = reader.Next();
        writer = openOutput();
        long frames = 0, snapped = 0;
        ulong notIp = 0;
        SortedSet<int> unknownLinks = [];
        for (; next is { } frame; next = reader.Next())
        {
            ReadOnlySpan<byte> packet = LinkLayer.IpPacket(frame.LinkType, frame.Bytes.Span);
            if (packet.IsEmpty)
                notIp++;
            else
                processor.Add(packet, frame.UnixNanoseconds);
            failure?.Throw();
            if (!LinkLayer.IsKnown(frame.LinkType))
                unknownLinks.Add(frame.LinkType);
            snapped += frame.IsSnapped ? 1 : 0;
            if (++frames % 1024 == 0)
                progress(frames);
        }
        processor.Flush();
        failure?.Throw();

        List<string> warnings = [.. unknownLinks.Select(link => $"frames of link type {link} cannot be read")];
        if (snapped > 0)
            warnings.Add($"the capture kept only the beginning of {Terminal.Counted(snapped, "frame")}; use -s 0");
        if (reader.Damage is { } damage)
            warnings.Add($"the capture {damage} after {Terminal.Counted(frames, "whole frame")}");
        Counters counters = processor.Counters;
        counters.Drops[(int)DropReason.NotIp] += notIp;
        return new CaptureSummary(frames, writer.Count, counters.Bypassed, counters.DummiesReceived,
            counters.KeepalivesReceived,
            DropInfo.All.ToDictionary(drop => drop.Name, drop => counters.Drops[(int)drop.Reason]), warnings);
    }

    private static void Install(CaptureProcessor processor, IEnumerable<Entry> entries)
    {
        using var changes = new ChangeWriter();
        foreach (Entry entry in entries)
        {
            if (changes.Bytes.Length >= ChunkBytes)
            {
                processor.Apply(changes.Bytes);
                changes.Clear();
            }
            entry.WriteTo(changes);
        }
        processor.Apply(changes.Bytes);
    }
}
