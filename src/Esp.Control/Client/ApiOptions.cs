using System.CommandLine;

namespace Esp.Control;

/// <summary>The options by which a command finds the gateway's API.</summary>
internal sealed class ApiOptions
{
    private const string UnixScheme = "unix:", DefaultSocket = "/run/esp/api.sock";

    private readonly Option<string> _api = new("--api")
    {
        Description = $"unix:PATH or https://HOST:PORT; unix:{DefaultSocket} by default",
        HelpName = "URL",
    };

    private readonly Option<string>
        _config = Symbols.FileOption<string>("--config", "The gateway's configuration, to find its socket"),
        _certificate = Symbols.FileOption<string>("--cert", "For https: the client's certificate, and its chain"),
        _key = Symbols.FileOption<string>("--key", "Its private key; by default the .key file beside it"),
        _authority = Symbols.FileOption<string>("--ca", "For https: the authority that vouches for the gateway");

    /// <summary>Adds the options to the command.</summary>
    public ApiOptions(Command command)
    {
        _config.Aliases.Add("-c");
        foreach (Option option in (Option[])[_api, _config, _certificate, _key, _authority])
            command.Add(option);
        command.Refuse(call => call.Has(_api) && call.Has(_config), "Give --api or --config, and not both.");
        command.Refuse(call => Url(call.GetResult(_api)) is { } url && SocketOf(url) is null && Https(url) is null,
            "--api must be unix:PATH or https://HOST:PORT.");
        command.Refuse(
            call => Https(Url(call.GetResult(_api))) is not null && !(call.Has(_certificate) && call.Has(_authority)),
            "https needs --cert and --ca.");
        command.Refuse(call => call.Has(_key) && !call.Has(_certificate), "--key is only for the key of --cert.");
    }

    public ApiClient Connect(ParseResult call)
    {
        string? url = call.GetValue(_api);
        if (Https(url) is { } server)
        {
            string certificate = call.GetRequiredValue(_certificate);
            return ApiClient.OverTls(server, call.GetRequiredValue(_authority),
                TlsIdentity.Load(certificate, call.GetValue(_key) ?? CertificateFiles.KeyBeside(certificate)));
        }
        if (call.GetValue(_config) is not { } path)
            return ApiClient.OverSocket(url is null ? DefaultSocket : SocketOf(url)!);
        return Configuration.Load(path).Settings.ApiSockets is [var first, ..]
            ? ApiClient.OverSocket(first)
            : throw new FailureException($"{path} names no Unix socket; give --api https://HOST:PORT");
    }

    private static string? Url(System.CommandLine.Parsing.OptionResult? result) =>
        result?.Tokens is [var token, ..] ? token.Value : null;

    private static string? SocketOf(string url) =>
        url.Length > UnixScheme.Length && url.StartsWith(UnixScheme, StringComparison.OrdinalIgnoreCase)
            ? url[UnixScheme.Length..]
            : null;

    private static Uri? Https(string? url) =>
        Uri.TryCreate(url, UriKind.Absolute, out Uri? uri) && uri.Scheme == Uri.UriSchemeHttps ? uri : null;
}
