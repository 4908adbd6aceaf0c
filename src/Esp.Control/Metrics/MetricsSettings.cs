using System.Net;

namespace Esp.Control;

/// <summary><c>metrics</c> in the configuration.</summary>
/// <param name="Listen">Serves <c>/metrics</c> and nothing else, to anyone.</param>
internal sealed record MetricsSettings(IPEndPoint? Listen = null, int MaxSas = MetricsSettings.DefaultMaxSas)
{
    public const int DefaultMaxSas = 1000, MostSas = 100_000;

    public static MetricsSettings Read(Field? field)
    {
        Members? metrics = field?.Object("listen", "maxSas");
        IPEndPoint? listen = null;
        if (metrics?["listen"] is { } url && (listen = ApiReader.ReadEndPoint(url.Token(), "http://")) is null)
            url.Refuse("must be \"http://ADDRESS:PORT\", such as \"http://127.0.0.1:9464\"; api.listen serves TLS");
        return new MetricsSettings(listen, metrics?["maxSas"]?.Integer(0, MostSas) ?? DefaultMaxSas);
    }
}
