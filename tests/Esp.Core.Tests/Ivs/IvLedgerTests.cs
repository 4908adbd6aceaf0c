namespace Esp.Core.Tests;

public sealed class IvLedgerTests : IDisposable
{
    private static readonly IvSpace Tiny = new(0, 0xFFUL << 56, 0xFFFF);
    private readonly Scratch _state = new();

    private string FilePath => _state.PathOf(IvLedger.FileName);

    public void Dispose() => _state.Dispose();

    [Fact]
    public void No_range_comes_twice_across_restarts()
    {
        // Of 255 ranges, 100 drawn at random would all but surely meet.
        ulong[] ranges = [.. Enumerable.Range(0, 5).SelectMany(_ => Reserve(20))];
        Assert.Distinct(ranges);
    }

    [Fact]
    public void A_range_is_on_disk_before_it_is_used()
    {
        using IvLedger ledger = new(_state.Folder);
        ulong first = ledger.Reserve(IvSpace.Whole);
        _state.Run("cp", IvLedger.FileName, "copy");
        Assert.Equal(first & IvSpace.Whole.RangeBits,
            BitConverter.ToUInt64(File.ReadAllBytes(_state.PathOf("copy")), 8));
    }

    [Fact]
    public void A_torn_record_is_overwritten_and_the_whole_ones_are_kept()
    {
        ulong[] before = Reserve(50);
        File.AppendAllBytes(FilePath, [1, 2, 3]);
        Assert.Distinct([.. before, .. Reserve(50)]);
        Assert.Equal(8 + (100 * 8), new FileInfo(FilePath).Length);
    }

    [Theory]
    [InlineData("")]
    [InlineData("esp-")]
    public void A_torn_header_starts_afresh(string content)
    {
        File.WriteAllText(FilePath, content);
        Reserve(1);
        Assert.Equal(16, new FileInfo(FilePath).Length);
    }

    [Theory]
    [InlineData("not a ledger")]
    [InlineData("esp-ivs\u0002")]
    public void A_damaged_or_later_file_is_refused_and_left_alone(string content)
    {
        File.WriteAllText(FilePath, content);
        Assert.Contains(FilePath, Assert.Throws<IOException>(() => Reserve(1)).Message);
        Assert.Equal(content, File.ReadAllText(FilePath));
    }

    [Fact]
    public void Two_gateways_cannot_share_a_ledger()
    {
        using IvLedger first = new(_state.Folder);
        Assert.Throws<IOException>(() => Reserve(1));
    }

    private ulong[] Reserve(int count)
    {
        using IvLedger ledger = new(_state.Folder);
        return [.. Enumerable.Range(0, count).Select(_ => ledger.Reserve(Tiny) & Tiny.RangeBits)];
    }
}
