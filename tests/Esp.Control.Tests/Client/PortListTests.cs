using System.Text;

namespace Esp.Control.Tests;

public sealed class PortListTests : IDisposable
{
    private const string New = "{ 'name': 'n', 'mtu': 9000 }";

    private readonly Scratch _scratch = new();

    public void Dispose() => _scratch.Dispose();

    [Theory]
    [InlineData("{'ports': [\n  {'name': 'a'} // A, ]\n]}", $"{{'ports': [\n  {{'name': 'a'}}, // A, ]\n  {New}\n]}}")]
    [InlineData("{'Ports': [\r\n\t{'name': 'a'},\r\n]}", $"{{'Ports': [\r\n\t{{'name': 'a'}},\r\n\t{New},\r\n]}}")]
    [InlineData("{'ports': [{} /*/ , */ ,]}", $"{{'ports': [{{}} /*/ , */ ,\n  {New},]}}")]
    [InlineData("\uFEFF{'ports': {'name': 'é'}}", $"\uFEFF{{'ports': [{{'name': 'é'}},\n  {New}]}}")]
    [InlineData("{'ports': [ // None.\n]}", $"{{'ports': [ // None.\n  {New}\n]}}")]
    [InlineData("{\n}", $"{{\n  'ports': [\n    {New}],\n}}")]
    [InlineData("{'ports': [/* 1 */ {'name': 'N'}, {}]}", $"{{'ports': [/* 1 */ {New}, {{}}]}}")]
    public void A_port_is_put_and_the_rest_stays(string before, string after) =>
        Edits(before, after, list => list.Put("n", Json("{'mtu': 9000, 'name': 'n'}").AsObject()));

    [Theory]
    [InlineData("[\n  // 1\n  {'name': 'a'},\n  {}\n]", "[\n  // 1\n  {}\n]")]
    [InlineData("[\r\n  {}, // 1\r\n  {'name': 'a'}\r\n]", "[\r\n  {} // 1\r\n]")]
    [InlineData("[\n  {},\n  {'name': 'a'}, // 2\n]", "[\n  {},\n   // 2\n]")]
    [InlineData("[{'name': 'a'} // 1\n, {}]", "[// 1\n {}]")]
    [InlineData("[{}, {'name': 'A'}, {}]", "[{},  {}]")]
    public void A_port_is_removed_and_the_comments_stay(string before, string after) =>
        Edits($"{{'ports': {before}}}", $"{{'ports': {after}}}", list => list.Remove("a"));

    [Fact]
    public void Another_editors_change_is_not_overwritten()
    {
        string path = _scratch.Write("esp.json", AGateway());
        using var list = new PortList(path);
        list.Remove("lan");
        File.AppendAllText(path, "// Mine.");
        Assert.Contains("changed meanwhile", Assert.Throws<FailureException>(list.Save).Message);
        Assert.EndsWith("// Mine.", File.ReadAllText(path));
    }

    private void Edits(string before, string after, Action<PortList> edit)
    {
        File.WriteAllBytes(_scratch["file"], Encoding.UTF8.GetBytes(before.Replace('\'', '"')));
        File.CreateSymbolicLink(_scratch["link"], "file");
        using var list = new PortList(_scratch["link"]);
        edit(list);
        list.Save();
        Assert.Equal(after.Replace('\'', '"'), Encoding.UTF8.GetString(File.ReadAllBytes(_scratch["file"])));
        Assert.Equal(2, Directory.GetFiles(_scratch.Folder).Length);
    }
}
