using System.Reflection;

namespace Esp.Testing;

/// <summary>Finds files of the checkout, and the third-party test data that lies beside it.</summary>
internal static class Repository
{
    private static readonly string Root = Assembly.GetExecutingAssembly()
        .GetCustomAttributes<AssemblyMetadataAttribute>().Single(a => a.Key == "RepositoryRoot").Value!;

    public static string File(string relativePath) => Path.Combine(Root, relativePath);

    /// <summary>A file of the external data set. Skips the calling test where the set is absent.</summary>
    public static string ExternalData(string relativePath)
    {
        string folder = Path.GetFullPath(File("../shared/data"));
        Assert.SkipUnless(Directory.Exists(folder), $"third-party test data is not at {folder}");
        return Path.Combine(folder, relativePath);
    }
}
