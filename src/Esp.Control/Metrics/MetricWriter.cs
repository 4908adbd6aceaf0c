using System.Globalization;
using System.Text;

namespace Esp.Control;

/// <summary>Adds metrics to each scrape. Give it to <see cref="MetricsPage"/>.</summary>
internal interface IMetricSource
{
    /// <param name="grant">Null for the whole gateway. Otherwise write only what lies within these blocks.</param>
    Task WriteAsync(MetricWriter metrics, Grant? grant);
}

/// <summary>Prometheus's text format. Names get <c>esp_</c> before them, and counters <c>_total</c> after.</summary>
internal sealed class MetricWriter
{
    public const string MediaType = "text/plain; version=0.0.4; charset=utf-8";

    private readonly List<Metric> _metrics = [];

    public Metric Counter(string name, string help) => Begin($"esp_{name}_total", "counter", help);

    public Metric Gauge(string name, string help) => Begin($"esp_{name}", "gauge", help);

    public override string ToString() => string.Concat(_metrics);

    private Metric Begin(string name, string type, string help)
    {
        _metrics.Add(new Metric(name, type, help));
        return _metrics[^1];
    }
}

/// <summary>The samples of one name.</summary>
internal sealed class Metric(string name, string type, string help)
{
    private readonly StringBuilder _text = new($"# HELP {name} {help}\n# TYPE {name} {type}\n");

    public Metric Add(double value, params ReadOnlySpan<(string Name, string Value)> labels)
    {
        _text.Append(name);
        for (int i = 0; i < labels.Length; i++)
        {
            _text.Append(i == 0 ? '{' : ',').Append(labels[i].Name).Append("=\"")
                .Append(labels[i].Value.Replace("\\", @"\\").Replace("\"", "\\\"").Replace("\n", @"\n")).Append('"');
        }
        _text.Append(CultureInfo.InvariantCulture, $"{(labels.IsEmpty ? "" : "}")} {value}\n");
        return this;
    }

    public override string ToString() => _text.ToString();
}
