using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using Esp.Dataplane;

[module: SkipLocalsInit]

EscapingWriter.GuardConsole(args);
if (args is not (["--socket" or "--serve", _] or ["--self-test" or "--forced-self-test"]))
{
    Console.Error.WriteLine("usage: esp-dataplane --socket PATH\nThis is the packet path of esp; `esp run` starts it.");
    return 2;
}

// A terminal's signals are for the control plane, which then stops the dataplane in good order.
using var interrupt = PosixSignalRegistration.Create(PosixSignal.SIGINT, signal => signal.Cancel = true);
using var hangUp = PosixSignalRegistration.Create(PosixSignal.SIGHUP, signal => signal.Cancel = true);
try
{
    if (args is [string test])
    {
        using MemoryStream configuration = new();
        Console.OpenStandardInput().CopyTo(configuration);
        Console.WriteLine(SelfTest.Run(configuration.ToArray(), isForced: test != "--self-test"));
        return 0;
    }
    using ChannelServer server = new(args[1], isService: args[0] == "--serve");
    using var terminate = PosixSignalRegistration.Create(PosixSignal.SIGTERM, signal =>
    {
        signal.Cancel = true;
        server.Stop();
    });
    server.Run();
    return 0;
}
catch (Exception error) when (error is DataplaneException or DeviceLostException)
{
    Console.Error.WriteLine($"esp: {error.Message}");
    return 1;
}
