using System.CommandLine;
using System.Security.Cryptography;
using Esp.Certificates;

namespace Esp.Control;

/// <summary><c>esp cert show</c>. It tells what a certificate says, and not whether that is true.</summary>
internal static class CertificateShow
{
    public static Command Create(Option<bool> json)
    {
        Argument<string> file = Symbols.FileArgument<string>("FILE", "PEM or DER");
        var command = new Command("show", "Print the names, times and resources of a certificate") { file, json };
        command.SetAction(call => Run(call.GetRequiredValue(file), call.GetValue(json)));
        return command;
    }

    private static int Run(string path, bool json)
    {
        List<Certificate> all = CertificateFiles.Certificates(path);
        List<string> flaws = [.. all.Where(each => each.Flaw is not null)
            .Select(each => $"{each} has resources that are not in canonical form: {each.Flaw}")];
        if (json)
        {
            Dictionary<string, object?> report = Fields(all[0]);
            report["others"] = all.Skip(1).Select(Fields);
            report["ok"] = flaws.Count == 0;
            if (flaws.Count > 0)
                report["errors"] = flaws.Select(flaw => new Problem("", null, flaw));
            Terminal.WriteJson(report);
        }
        else
        {
            Console.WriteLine(string.Join("\n\n", all.Select(Describe)));
        }
        flaws.ForEach(Terminal.Warn);
        return flaws.Count == 0 ? ExitCode.Success : ExitCode.Failure;
    }

    private static Dictionary<string, object?> Fields(Certificate certificate)
    {
        Dictionary<string, object?> fields = new()
        {
            ["subject"] = certificate.Subject.ToString(),
            ["issuer"] = certificate.Issuer.ToString(),
            ["serial"] = certificate.Serial,
            ["sha256"] = Convert.ToHexString(SHA256.HashData(certificate.Encoded.Span)),
            ["notBefore"] = PathRules.Show(certificate.NotBefore),
            ["notAfter"] = PathRules.Show(certificate.NotAfter),
            ["ca"] = certificate.IsAuthority,
            ["role"] = certificate.Subject.Roles.Min(Roles.Parse)?.Word(),
            ["ipv4"] = null,
            ["ipv6"] = null,
            ["asn"] = null,
            ["rdi"] = null,
        };
        foreach ((Family family, IReadOnlyList<Block>? blocks) in certificate.Holdings)
            fields[family.ToString()] = blocks is null ? "inherit" : ResourceText.Format(family, blocks);
        return fields;
    }

    private static string Describe(Certificate certificate) => string.Join('\n', Fields(certificate)
        .Where(field => field.Value is not null).Select(field => $"{field.Key,-14}" + field.Value switch
        {
            IEnumerable<string> blocks => string.Join($"\n{"",-14}", blocks),
            bool yes => yes ? "yes" : "no",
            var text => text,
        }));
}
