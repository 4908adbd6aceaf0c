using System.CommandLine;
using System.Security.Cryptography;
using Esp.Certificates;

namespace Esp.Control;

/// <summary>Certificates, CRLs and private keys on the disk.</summary>
internal static class CertificateFiles
{
    public static List<Certificate> Certificates(string path) =>
        WholeFile.Read(path, Pem.MaxFileBytes, Certificate.ReadAll);

    public static List<RevocationList> Crls(string path) =>
        WholeFile.Read(path, Pem.MaxFileBytes, RevocationList.ReadAll);

    /// <summary>The last that issued none of the others, so that a file may run up or down its chain.</summary>
    public static Certificate Leaf(List<Certificate> file) => file.FindLast(each => !each.IsAuthority)
        ?? file.FindLast(each => !file.Any(other => other != each && other.Issuer.Matches(each.Subject)))
        ?? file[^1];

    /// <summary>The key of ca.crt is ca.key.</summary>
    public static string KeyBeside(string certificate) =>
        Path.GetExtension(certificate).ToLowerInvariant() is ".crt" or ".cer" or ".pem" or ".der"
            ? Path.ChangeExtension(certificate, ".key")
            : certificate + ".key";
}

/// <summary>The options that name the authority which signs.</summary>
internal sealed class IssuerOptions(bool required)
{
    public Option<string> File { get; } =
        Symbols.FileOption<string>("--issuer", "The certificate of the authority that signs", required);

    public Option<string> Key { get; } =
        Symbols.FileOption<string>("--issuer-key", "Its private key; by default the .key file beside it");

    /// <summary>The certificate's file and the key's; or nothing, without an issuer.</summary>
    public string[] Paths(ParseResult call) =>
        call.GetValue(File) is { } path ? [path, call.GetValue(Key) ?? CertificateFiles.KeyBeside(path)] : [];

    /// <summary>Keeps the private key in memory for one step only.</summary>
    public T Use<T>(ParseResult call, string verb, Func<Authority, T> step)
    {
        string[] paths = Paths(call);
        List<Certificate> certificates = CertificateFiles.Certificates(paths[0]);
        using AsymmetricAlgorithm key = WholeFile.Read(paths[1], Pem.MaxFileBytes, SigningKey.Read);
        return FailureException.Guard($"cannot {verb}", () => step(new Authority(certificates, key)));
    }
}
