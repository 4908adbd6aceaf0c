namespace Esp.Control.Tests;

public class DocumentationTests
{
    public static TheoryData<string> Examples =>
        [.. Directory.GetFiles(Repository.File("examples"), "*.json*").Select(path => Path.GetFileName(path))];

    [Theory]
    [MemberData(nameof(Examples))]
    public void The_example_is_valid(string name) =>
        Assert.NotEmpty(Configuration.Load(Repository.File($"examples/{name}")).Entries);

    [Fact]
    public void The_table_of_drop_reasons_is_the_one_in_the_code() => Assert.Equal(
        DropInfo.All.Select(drop => $"| `{drop.Name}` | {drop.Description} |"),
        File.ReadLines(Repository.File("docs/api.md")).SkipWhile(line => line != "### Drop reasons")
            .Where(line => line.StartsWith("| `", StringComparison.Ordinal)));

    [Fact]
    public void Every_algorithm_and_event_is_documented()
    {
        string configuration = File.ReadAllText(Repository.File("docs/configuration.md"));
        string api = File.ReadAllText(Repository.File("docs/api.md"));
        Assert.All([.. Words.Ciphers.Names, .. Words.Integrities.Names],
            (string name) => Assert.Contains($"`{name}`", configuration));
        Assert.All(Words.Events.Names, name => Assert.Contains($"`{name}`", api));
    }
}
