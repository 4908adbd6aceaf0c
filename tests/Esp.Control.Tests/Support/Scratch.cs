namespace Esp.Control.Tests;

/// <summary>A temporary folder.</summary>
internal sealed class Scratch : IDisposable
{
    public string Folder { get; } = Directory.CreateTempSubdirectory("esp-").FullName;

    public string this[string name] => Path.Combine(Folder, name);

    public string Write(string name, JsonNode json)
    {
        File.WriteAllText(this[name], json.ToJsonString());
        return this[name];
    }

    public void Dispose() => Directory.Delete(Folder, recursive: true);
}
