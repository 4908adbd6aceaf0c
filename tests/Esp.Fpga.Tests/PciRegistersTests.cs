namespace Esp.Fpga.Tests;

/// <summary>An ordinary file stands in for the BAR.</summary>
public sealed class PciRegistersTests : IDisposable
{
    private const int Box = (int)PciRegisters.UserBox;

    private readonly string _bar = Path.GetTempFileName();

    [Fact]
    public void Registers_lie_in_the_user_box()
    {
        WriteBar(0x45535043, 0x10002, 2048, 1024, 9584);
        using (var registers = new PciRegisters(_bar))
        {
            Assert.Equal(new CoreInfo(1, 2, 2048, 1024, 9584), FpgaCore.Probe(registers));
            registers.Write(Register.Owner, 0x04030201);
        }
        Assert.Equal([1, 2, 3, 4], File.ReadAllBytes(_bar)[(Box + 0x1C)..(Box + 0x20)]);
    }

    [Theory]
    [InlineData(0xFFFFFFFF, 0xFFFFFFFF, "holds no ESP core")]
    [InlineData(0x45535043, 0x20000, "does not know")]
    public void Another_design_is_refused_and_not_written_to(uint id, uint version, string message)
    {
        byte[] before = WriteBar(id, version, 2048, 1024, 9584);
        using var registers = new PciRegisters(_bar);
        Assert.Contains(message, Assert.Throws<IOException>(() => new FpgaCore(registers)).Message);
        Assert.True(before.AsSpan().SequenceEqual(File.ReadAllBytes(_bar)));
    }

    [Fact]
    public void A_small_bar_is_refused() => Assert.Throws<IOException>(() => new PciRegisters(_bar));

    [Fact]
    public void An_unmapped_bar_is_not_touched()
    {
        WriteBar();
        var registers = new PciRegisters(_bar);
        registers.Dispose();
        Assert.Throws<ObjectDisposedException>(() => registers.Read(Register.Id));
    }

    public void Dispose() => File.Delete(_bar);

    private byte[] WriteBar(params uint[] words)
    {
        byte[] bytes = new byte[2 * Box];
        Buffer.BlockCopy(words, 0, bytes, Box, 4 * words.Length);
        File.WriteAllBytes(_bar, bytes);
        return bytes;
    }
}
