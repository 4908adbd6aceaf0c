using System.Text;
using static Esp.Control.Tests.Imports;

namespace Esp.Control.Tests;

/// <summary>What input costs stays in proportion to its size. Allocated bytes stand for the work done.</summary>
public sealed class CostTests
{
    [Theory]
    [InlineData("\"field{0}\": {{\"a\": 1}}", "{{\"sas\": [{{{0}}}]}}")]
    [InlineData("{{\"encryptoin{0}\": 1}}", "{{\"sas\": [{0}]}}")]
    [InlineData("{{\"encryption\": {{\"algorithm\": \"aes-gcm-x{0}\"}}}}", "{{\"sas\": [{0}]}}")]
    public void Problems_beyond_the_listed_ones_are_only_counted(string item, string frame)
    {
        byte[] text = Encoding.UTF8.GetBytes(string.Format(null, frame, Repeated(20_000, item, ", ")));
        using var document = new Document(text);

        long before = GC.GetAllocatedBytesForCurrentThread();
        Assert.Null(Configuration.Read(document, "/", Purpose.Decrypt));

        Assert.InRange(GC.GetAllocatedBytesForCurrentThread() - before, 0, 100L * text.Length);
        Assert.Equal(Document.MaxListedProblems, document.Problems.Count);
        Assert.True(document.ProblemCount >= 20_000);
    }

    [Theory]
    [InlineData("a=xx\n", "a=$a$a\n", 40, "in:20: its variables grow")]
    [InlineData("a=xx\n", "a=\"$a ${{a}}\"\n", 40, "its variables grow")]
    [InlineData("a=xx;a=$a$a$a$a$a$a;a=$a$a$a$a$a$a;a=$a$a$a$a$a$a;a=$a$a$a$a$a$a\n", "b{0}=$a\n", 9999, "grow")]
    [InlineData("a=x\nb=", "$a", 100_000, "found no state")]
    [InlineData("", "${{", 500_000, "is not closed")]
    [InlineData("", "stray\n", 100_000, "found no state")]
    [InlineData("", "ip xfrm policy add src 0.0.0.0/0 proto tcp sport 1{0} dir out\n", 5000, "import them in parts")]
    public void A_script_that_would_cost_without_bound_is_refused(string start, string line, int count, string cause)
    {
        string script = start + Repeated(count, line, "");

        long before = GC.GetAllocatedBytesForCurrentThread();
        Assert.Contains(cause, Assert.Throws<FailureException>(() => Import(script)).Message);

        Assert.InRange(GC.GetAllocatedBytesForCurrentThread() - before, 0, (32 << 20) + (500L * script.Length));
    }

    [Fact]
    public void Policies_that_all_cross_each_other_are_refused_before_their_notes_fill_the_memory()
    {
        string script = Repeated(500, "ip xfrm policy add proto tcp sport 1{0} dir out\n"
            + "ip xfrm policy add proto tcp dport 1{0} dir out tmpl " + Outward + " mode tunnel\n", "");
        Assert.Contains("too many remarks", Assert.Throws<FailureException>(() => Import(script)).Message);
    }

    /// <summary>To compare each policy with each other, or with each state, would pass the bound many times.</summary>
    [Fact]
    public void A_hub_of_five_thousand_tunnels_is_imported_whole()
    {
        string script = string.Concat(Enumerable.Range(0, 5000).Select(i => Script()
            .Replace("198.18.1.2", $"198.18.{100 + (i / 250)}.{1 + (i % 250)}")
            .Replace("198.19.0.0/24", $"198.19.{i / 64}.{i % 64 * 4}/30").Replace("0x2001", $"{9000 + i}")));
        XfrmImport import = new([("in", Encoding.UTF8.GetBytes(script))], new ImportOptions(false, 0, false, []));
        Assert.Equal((5000, 10_000), (import.Policies.Count, import.Sas.Count));
        Assert.DoesNotContain(import.Notes, note => note.LeftOut);
    }

    [Fact]
    public void The_index_of_overlaps_finds_what_comparing_all_pairs_finds()
    {
        var random = new Random(4301);
        XfrmSelector[] all = [.. Enumerable.Range(0, 400).Select(_ => Draw(random.Next(2) == 0))];

        ILookup<int, int> found = Overlaps.Among(all, new XfrmDatabase());

        Assert.All(all.Index(), each => Assert.Equal(found[each.Index],
            Enumerable.Range(0, all.Length).Where(i => i > each.Index && each.Item.Overlap(all[i]) is not null)));

        XfrmSelector Draw(bool isIpv6) => new(DrawPrefix(isIpv6), DrawPrefix(isIpv6));

        Prefix DrawPrefix(bool isIpv6) => new Prefix(Addresses.Parse(
            isIpv6 ? $"2001:db8::{random.Next(9)}" : $"198.18.0.{random.Next(9)}")!.Value,
            random.Next(5) == 0 ? 0 : (isIpv6 ? 128 : 32) - random.Next(5)).Network;
    }

    private static string Repeated(int count, string format, string separator) =>
        string.Join(separator, Enumerable.Range(0, count).Select(i => string.Format(null, format, i)));
}
