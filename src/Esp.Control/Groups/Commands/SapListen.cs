using System.CommandLine;
using System.Net;
using System.Runtime.InteropServices;
using System.Threading.Channels;
using Esp.Sap;

namespace Esp.Control;

/// <summary><c>esp sap listen</c>.</summary>
internal sealed class SapListen
{
    private const int Backlog = 1024;

    private readonly Option<string> _interface = new("--interface")
    {
        Description = "Listen on this interface of the kernel's, and not on a gateway's unprotected ports",
        HelpName = "NAME",
    };

    private readonly Option<Address[]> _addresses = Symbols.List<Address>("--address", "ADDRESS",
        "SAP addresses; by default those of the well-known scopes", "a multicast address",
        text => Addresses.Parse(text) is { IsMulticast: true } address ? address : null);

    private readonly Option<string[]>
        _keys = Symbols.FileOption<string[]>("--identity", "A PGP key or certificate, to verify or decrypt with"),
        _secrets = Symbols.FileOption<string[]>("--secret-file", "Symmetric keys to try, in hex, one a line");

    private readonly Option<bool> _legacy =
        new("--allow-legacy-algorithms") { Description = "DES, IDEA, MD5 and the like" };

    private readonly Option<int?>
        _count = Symbols.Number("--count", "End after so many reports", 1, int.MaxValue),
        _seconds = Symbols.Number("--seconds", "End after so long", 1, 1_000_000);

    public static Command Create(Option<bool> json) =>
        new("sap", "Session announcements") { new SapListen().Build(json) };

    private static List<SymmetricKey> ReadSecrets(byte[] file) =>
    [
        .. SapKey.TextOf(file).Split('\n', StringSplitOptions.TrimEntries | StringSplitOptions.RemoveEmptyEntries)
            .Where(line => line[0] != '#')
            .Select(line => string.Concat((line is ['0', 'x' or 'X', .. var rest] ? rest : line).Split(':', ' ')))
            .Select(digits => digits.Length % 2 == 0 && digits.All(char.IsAsciiHexDigit)
                ? new SymmetricKey(Convert.FromHexString(digits))
                : throw new InvalidDataException("each line must be a key in hexadecimal")),
    ];

    private static IEnumerable<SapReport> Hear(SessionDirectory directory, AnnouncementView datagram)
    {
        try
        {
            News? news = directory.Receive(datagram.Packet, IPAddress.Parse(datagram.Source), DateTimeOffset.UtcNow);
            return news is null ? [] : [SapReport.Of(news)];
        }
        catch (InvalidDataException error)
        {
            return [new SapReport("refused", datagram.Source) { Detail = error.Message }];
        }
    }

    private Command Build(Option<bool> json)
    {
        var command = new Command("listen", "Show the sessions that are announced on a network, until Ctrl-C")
        {
            _interface, _addresses, _keys, _secrets, _legacy, _count, _seconds, json,
        };
        var api = new ApiOptions(command);
        command.SetAction(async (call, _) =>
        {
            var directory = new SessionDirectory(ReaderOf(call));
            using var stop = new CancellationTokenSource();
            using var interrupt = PosixSignalRegistration.Create(PosixSignal.SIGINT, signal =>
            {
                signal.Cancel = true;
                stop.Cancel();
            });
            string[] addresses = call.GetValue(_addresses) is [_, ..] given
                ? [.. given.Distinct().Select(each => $"{each}")]
                : AnnouncementEndpoints.Usual;
            var heard = Channel.CreateBounded<AnnouncementView>(Backlog);
            using ApiClient? client = call.GetValue(_interface) is null ? api.Connect(call) : null;
            Task source = client is null
                ? SapSources.FromInterfaceAsync(call.GetValue(_interface)!, addresses, heard, Listening, stop.Token)
                : SapSources.FromGatewayAsync(client, addresses, heard, Listening, stop.Token);
            for (long left = call.GetValue(_count) ?? long.MaxValue; left > 0 && !stop.IsCancellationRequested;)
            {
                if (!heard.Reader.TryRead(out AnnouncementView? datagram))
                    await Task.WhenAny(source, Task.Delay(GroupService.Tick, stop.Token));
                if (datagram is null && source.IsCompleted && !stop.IsCancellationRequested)
                    await source;
                foreach (SapReport report in datagram is null
                    ? directory.Expire(DateTimeOffset.UtcNow).Select(SapReport.Of)
                    : Hear(directory, datagram))
                {
                    if (left-- > 0)
                        Console.WriteLine(call.GetValue(json) ? Terminal.Json(report) : report.ToString());
                }
            }
            await stop.CancelAsync();

            void Listening()
            {
                Terminal.Warn($"listening on {string.Join(", ", addresses)}");
                if (call.GetValue(_seconds) is { } seconds)
                    stop.CancelAfter(TimeSpan.FromSeconds(seconds));
            }
        });
        return command;
    }

    private SapReader ReaderOf(ParseResult call)
    {
        var legacy = new Legacy(call.GetValue(_legacy));
        SymmetricKey[] secrets = [.. Each(_secrets, ReadSecrets).SelectMany(keys => keys)];
        return secrets.Any(secret => secret.IsDes) && !legacy.IsAllowed
            ? throw new FailureException("a key of 8 bytes is for DES, which needs --allow-legacy-algorithms")
            : new SapReader(legacy) { Keys = [.. Each(_keys, SapKey.Read)], Secrets = secrets };

        IEnumerable<T> Each<T>(Option<string[]> files, Func<byte[], T> read) =>
            (call.GetValue(files) ?? []).Select(path => WholeFile.Read(path, SapKey.MaxFileBytes, read));
    }
}
