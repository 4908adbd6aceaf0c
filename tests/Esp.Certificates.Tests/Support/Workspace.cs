using System.Diagnostics;

namespace Esp.Testing;

internal sealed record Result(int Status, string Output, string Errors)
{
    public string Succeeds()
    {
        Assert.True(Status == 0, Output + Errors);
        return Output;
    }

    public void Fails(string reason, int status = 1)
    {
        Assert.Contains(reason, Errors);
        Assert.Equal(status, Status);
    }
}

/// <summary>A temporary folder, and programs that run in it.</summary>
internal sealed class Workspace : IDisposable
{
    public const UnixFileMode Private = UnixFileMode.UserRead | UnixFileMode.UserWrite;

    /// <summary>Only for a test that is going to fail: none waits this long to pass.</summary>
    public static readonly TimeSpan Patience = TimeSpan.FromSeconds(60);

    public static readonly string Program =
        Environment.GetEnvironmentVariable("ESP_PROGRAM") ?? Repository.File("artifacts/bin/esp");

    public string Folder { get; } = Directory.CreateTempSubdirectory("esp-").FullName;

    public IEnumerable<string> Names => Directory.GetFiles(Folder).Select(path => Path.GetFileName(path)).Order();

    public string this[string name] => Path.Combine(Folder, name);

    public byte[] Read(string name) => File.ReadAllBytes(this[name]);

    /// <summary>The words of <paramref name="line"/>, and then arguments that may hold spaces.</summary>
    public Result Esp(string line, params string[] more) => Run(Program, [.. line.Split(' '), .. more]);

    public Result OpenSsl(string line, params string[] more) => Run("openssl", [.. line.Split(' '), .. more]);

    public Result Run(string program, params string[] arguments)
    {
        using Process process = Start(program, arguments);
        process.StandardInput.Close();
        Task<string> output = process.StandardOutput.ReadToEndAsync(), errors = process.StandardError.ReadToEndAsync();
        if (!process.WaitForExit(Patience))
        {
            process.Kill(entireProcessTree: true);
            Assert.Fail($"{program} did not end");
        }
        return new Result(process.ExitCode, output.Result, errors.Result);
    }

    public Process Start(string program, params string[] arguments) =>
        Process.Start(new ProcessStartInfo(program, arguments)
        {
            WorkingDirectory = Folder,
            RedirectStandardInput = true,
            RedirectStandardOutput = true,
            RedirectStandardError = true,
        })!;

    public void Dispose() => Directory.Delete(Folder, recursive: true);
}
