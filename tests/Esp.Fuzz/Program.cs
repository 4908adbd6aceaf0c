using Esp.Core.Tests;
using Esp.Fuzz;
using SharpFuzz;

// Instrumented code may run only once the fuzzer has attached, so the gateway is made with the first input.
Lazy<FrameTrial> frames = new();

switch (args)
{
    case ["seed", "frames" or "captures", string folder]:
        Directory.CreateDirectory(folder);
        foreach ((int index, byte[] seed) in (args[1] == "frames" ? Seeds.All.Select(Step.Write) : CaptureSeeds.All)
            .Index())
            File.WriteAllBytes(Path.Combine(folder, $"{index}"), seed);
        return 0;
    case ["fuzz", "frames" or "captures"]:
        Fuzzer.OutOfProcess.Run(input =>
        {
            using MemoryStream bytes = new();
            input.CopyTo(bytes);
            Try(args[1], bytes.ToArray());
        });
        return 0;
    case ["replay", "frames" or "captures", .. string[] files]:
        foreach (string file in files)
            Try(args[1], File.ReadAllBytes(file));
        return 0;
    default:
        Console.Error.WriteLine("usage: Esp.Fuzz (seed TARGET FOLDER | fuzz TARGET | replay TARGET FILE...)");
        Console.Error.WriteLine("TARGET is frames or captures");
        return 2;
}

void Try(string target, byte[] input)
{
    if (target == "frames")
        frames.Value.Run(Step.Read(input));
    else
        CaptureTrial.Run(input);
}
