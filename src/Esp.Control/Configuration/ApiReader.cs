using System.Net;

namespace Esp.Control;

/// <summary>Where the API listens.</summary>
/// <param name="Sockets">The paths of its Unix sockets.</param>
/// <param name="Tls">Given whenever there are <paramref name="EndPoints"/>.</param>
internal sealed record ApiSettings(
    IReadOnlyList<string> Sockets, IReadOnlyList<IPEndPoint> EndPoints, TlsSettings? Tls);

/// <summary>Reads <c>api</c>.</summary>
internal static class ApiReader
{
    private const string UnixScheme = "unix:", TlsScheme = "https://";
    private const int MaxListeners = 16, MaxFiles = 256;

    public static ApiSettings Read(Field? field, string folder)
    {
        Members? api = field?.Object("listen", "tls");
        List<string> sockets = api?["listen"] is null ? ["/run/esp/api.sock"] : [];
        List<IPEndPoint> endPoints = [];
        foreach (Field item in api?["listen"]?.OneOrMore(MaxListeners) ?? [])
        {
            if (item.String(LongText.MaxBytes) is not { } url)
                continue;
            if (url.Length > UnixScheme.Length && url.StartsWith(UnixScheme, StringComparison.OrdinalIgnoreCase))
                AddOnce(sockets, SettingsReader.FullPath(url[UnixScheme.Length..], folder), item);
            else if (ReadEndPoint(url) is { } endPoint)
                AddOnce(endPoints, endPoint, item);
            else
                item.Refuse("must be a Unix socket, such as \"unix:/run/esp/api.sock\", or \"https://ADDRESS:PORT\"");
        }
        Field? tls = endPoints.Count == 0 ? api?["tls"]
            : api!.Required("tls", "is required with https: on TCP the API speaks only mutual TLS");
        return new ApiSettings(sockets, endPoints, tls is null ? null : ReadTls(tls, folder));
    }

    private static void AddOnce<T>(List<T> list, T value, Field item)
    {
        if (list.Contains(value))
            item.Refuse("is given twice");
        list.Add(value);
    }

    // No other name is looked up: where a gateway listens should not depend on DNS.
    public static IPEndPoint? ReadEndPoint(string url, string scheme = TlsScheme) =>
        url.StartsWith(scheme, StringComparison.OrdinalIgnoreCase)
        && IPEndPoint.TryParse(url[scheme.Length..].TrimEnd('/')
            .Replace("localhost:", "127.0.0.1:", StringComparison.OrdinalIgnoreCase), out IPEndPoint? endPoint)
        && endPoint.Port != 0 ? endPoint : null;

    private static TlsSettings ReadTls(Field field, string folder)
    {
        Members tls = field.Object("certificate", "key", "clientAuthorities", "crls");
        string certificate = SettingsReader.ReadPath(tls.Required("certificate"), folder) ?? "";
        return new TlsSettings(certificate,
            SettingsReader.ReadPath(tls["key"], folder) ?? CertificateFiles.KeyBeside(certificate),
            Paths(tls.Required("clientAuthorities")?.OneOrMore(MaxFiles)),
            Paths(tls["crls"] is { Kind: System.Text.Json.JsonTokenType.StartArray } list
                ? list.List(MaxFiles)
                : tls["crls"]?.OneOrMore(MaxFiles)));

        string[] Paths(List<Field>? items) =>
            [.. (items ?? []).Select(item => SettingsReader.ReadPath(item, folder) ?? "")];
    }
}
