using System.Text.RegularExpressions;

namespace Esp.Control;

/// <summary>What a node does with its service groups while it cannot reach etcd.</summary>
internal enum OutageRule { Stop, Continue }

/// <param name="Key">The private key of the <paramref name="Certificate"/>.</param>
internal sealed record EtcdSettings(
    IReadOnlyList<Uri> Endpoints, string Certificate, string Key, IReadOnlyList<string> Authorities);

/// <summary>The configuration's <c>cluster</c>.</summary>
internal sealed partial record ClusterSettings(
    string Name, string Node, EtcdSettings Etcd, int LeaseSeconds, int CheckpointMilliseconds, OutageRule OnOutage)
{
    private const int MaxEndpoints = 16, MaxAuthorities = 256;

    private static readonly Vocabulary<OutageRule> OutageRules = new("stop", "continue");

    public TimeSpan Lease => TimeSpan.FromSeconds(LeaseSeconds);

    public static ClusterSettings? Read(Field? field, string folder)
    {
        if (field?.Object("name", "node", "etcd", "leaseSeconds", "checkpointMilliseconds", "onOutage") is not { } own)
            return null;
        Members? etcd = own.Required("etcd")?.Object("endpoints", "certificate", "key", "authorities");
        string certificate = SettingsReader.ReadPath(etcd?.Required("certificate"), folder) ?? "";
        return new ClusterSettings(ReadName(own["name"]) ?? "default", ReadName(own.Required("node")) ?? "",
            new EtcdSettings(ReadEndpoints(etcd?.Required("endpoints")), certificate,
                SettingsReader.ReadPath(etcd?["key"], folder) ?? CertificateFiles.KeyBeside(certificate),
                [.. (etcd?.Required("authorities")?.OneOrMore(MaxAuthorities) ?? [])
                    .Select(item => SettingsReader.ReadPath(item, folder) ?? "")]),
            own["leaseSeconds"]?.Integer(2, 600) ?? 3, own["checkpointMilliseconds"]?.Integer(100, 60_000) ?? 1000,
            OutageRules.Read(own["onOutage"]) ?? OutageRule.Stop);
    }

    /// <summary>For a cluster, a node or a service group. Each is part of a key in etcd, and of a URL.</summary>
    public static string? FaultOfName(string name) => PlainName().IsMatch(name) ? null
        : "must be up to 63 letters, digits, dots, - and _, and begin with a letter or digit";

    private static string? ReadName(Field? field)
    {
        string? name = field?.String(Model.Name.MaxBytes);
        if (name is not null && FaultOfName(name) is { } fault)
            field!.Refuse(fault);
        return name;
    }

    private static List<Uri> ReadEndpoints(Field? field)
    {
        List<Uri> endpoints = [];
        foreach (Field item in field?.OneOrMore(MaxEndpoints) ?? [])
        {
            if (item.String(LongText.MaxBytes) is not { } text)
                continue;
            if (!Uri.TryCreate(text, UriKind.Absolute, out Uri? url)
                || url is not { Scheme: "https", PathAndQuery: "/", UserInfo: "", Fragment: "" })
                item.Refuse("must be such as \"https://192.0.2.10:2379\": esp speaks to etcd only over TLS");
            else if (endpoints.Contains(url))
                item.Refuse("is given twice");
            else
                endpoints.Add(url);
        }
        return endpoints;
    }

    [GeneratedRegex(@"^[A-Za-z0-9][A-Za-z0-9._-]{0,62}\z")]
    private static partial Regex PlainName();
}
