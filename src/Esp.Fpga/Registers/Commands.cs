using System.Diagnostics;
using System.Runtime.InteropServices;

namespace Esp.Fpga;

internal static class Commands
{
    public const int StagingSize = 128;

    private static readonly TimeSpan Patience = TimeSpan.FromSeconds(30);

    /// <summary>Stages the data, gives the command, and returns once it has taken effect.</summary>
    public static void Run(this IRegisters registers, Command command, int target, ReadOnlySpan<byte> data = default)
    {
        // Every word is written even if zero, so that the time taken says nothing of a key.
        ReadOnlySpan<uint> words = MemoryMarshal.Cast<byte, uint>(data);
        for (int i = 0; i < words.Length; i++)
            registers.Write(Register.Staging + (4 * i), words[i]);
        registers.Write(Register.Command, ((uint)command << 28) | (uint)target);
        registers.WaitUntilReady();
    }

    public static void WaitUntilReady(this IRegisters registers)
    {
        long start = Stopwatch.GetTimestamp();
        for (uint status; (status = registers.Read(Register.Status)) != 1; Thread.Yield())
        {
            // A PCI device that has gone reads as all ones.
            if (status != 0 || Stopwatch.GetElapsedTime(start) > Patience)
                throw new IOException($"the FPGA core does not become ready: its status is 0x{status:x8}");
        }
    }
}
