using System.Text.RegularExpressions;

namespace Esp.Core.Tests;

public sealed partial class DocumentationTests
{
    [Fact]
    public void Every_test_that_the_conformance_page_names_exists()
    {
        HashSet<string> tests = [.. Declared("*.cs", XunitTest()), .. Declared("*.py", LabTest())];
        MatchCollection cited = Citation().Matches(File.ReadAllText(Repository.File("docs/conformance.md")));
        Assert.NotEmpty(cited);
        Assert.Empty(cited.Select(match => match.Groups[1].Value).Except(tests));
    }

    [Fact]
    public void Every_drop_reason_is_expected_by_a_test()
    {
        string sources = string.Concat(Sources("tests/Esp.Core.Tests", "*Tests.cs").Select(File.ReadAllText));
        Assert.All(DropInfo.All, drop => Assert.Contains($"(DropReason.{drop.Reason},", sources));
    }

    [Fact]
    public void Every_drop_reason_has_its_advice()
    {
        string page = File.ReadAllText(Repository.File("docs/troubleshooting.md"));
        Assert.All(DropInfo.All, drop => Assert.Matches($"\n\\| [^|]*`{drop.Name}`[^|]* \\| ", page));
    }

    private static string[] Sources(string folder, string pattern) =>
        Directory.GetFiles(Repository.File(folder), pattern, SearchOption.AllDirectories);

    /// <summary>A C# file is named after its class.</summary>
    private static IEnumerable<string> Declared(string pattern, Regex declaration) =>
        from file in Sources("tests", pattern)
        let prefix = pattern == "*.cs" ? $"{Path.GetFileNameWithoutExtension(file)}." : ""
        from match in declaration.Matches(File.ReadAllText(file))
        select prefix + match.Groups[1].Value;

    [GeneratedRegex(@"`(\w+Tests\.\w+|test_\w+)`")]
    private static partial Regex Citation();

    [GeneratedRegex(@"public (?:void|async Task) (\w+)\(")]
    private static partial Regex XunitTest();

    [GeneratedRegex(@"def (test_\w+)\(")]
    private static partial Regex LabTest();
}
