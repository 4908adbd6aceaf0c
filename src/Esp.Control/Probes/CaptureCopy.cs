using Microsoft.Win32.SafeHandles;

namespace Esp.Control;

/// <summary>Writes a live capture block by block, so that the file is whole wherever the capture is stopped.</summary>
internal sealed class CaptureCopy(string path)
{
    private const int BlockHeader = 8, LongestBlock = 1 << 20, BrokenPipe = 32;

    public long Packets { get; private set; }

    public long Missed { get; private set; }

    /// <summary>Ends quietly when a pipe's reader has gone.</summary>
    public async Task RunAsync(Stream reply, CancellationToken stop)
    {
        // The console's own stream would hide a broken pipe.
        await using FileStream file = FailureException.Guard($"cannot write {path}", () =>
            WholeFile.IsStandardOutput(path) ? StandardOutput() : Create());
        Console.Error.WriteLine("Capturing; Ctrl-C stops.");
        byte[] block = new byte[LongestBlock];
        while (await reply.ReadAtLeastAsync(block.AsMemory(0, BlockHeader), BlockHeader, false, stop) == BlockHeader)
        {
            (uint type, int length) = (BitConverter.ToUInt32(block), BitConverter.ToInt32(block, 4));
            if (length is < BlockHeader or > LongestBlock)
                throw new FailureException("the reply is not pcapng");
            await reply.ReadExactlyAsync(block.AsMemory(BlockHeader..length), stop);
            try
            {
                file.Write(block, 0, length);
            }
            catch (IOException error)
            {
                if (error.HResult == BrokenPipe)
                    return;
                throw new FailureException($"cannot write {path}: {FailureException.Reason(error)}");
            }
            Packets += type == PcapngReader.EnhancedPacket ? 1 : 0;
            if (type == PcapngWriter.StatisticsBlock)
                Missed = BitConverter.ToInt64(block, PcapngWriter.MissedOffset);
        }
    }

    /// <summary>A file that was there may have let others read it.</summary>
    private FileStream Create()
    {
        FileStream file = PrivateFile.Open(path, FileMode.Create);
        if (FileStatus.Of(path) is { IsRegular: true })
            File.SetUnixFileMode(file.SafeFileHandle, PrivateFile.Mode);
        return file;
    }

    private static FileStream StandardOutput() => Console.IsOutputRedirected
        ? new FileStream(new SafeFileHandle(1, ownsHandle: false), FileAccess.Write, bufferSize: 0)
        : throw new IOException("it is a terminal; name a file, or add | wireshark -k -i -");
}
