using System.CommandLine;
using System.Security.Cryptography;
using Esp.Certificates;

namespace Esp.Control;

/// <summary><c>esp cert issue</c>: a new key, and a certificate for it.</summary>
internal sealed class CertificateIssue
{
    private readonly Option<string> _out = Symbols.FileOption<string>("--out", "The new certificate", required: true);

    private readonly Option<string> _keyOut =
        Symbols.FileOption<string>("--key-out", "Its private key; by default the .key file beside it");

    private readonly Option<bool> _der = new("--der") { Description = "Write DER, and not PEM" };
    private readonly Option<bool> _force = new("--force") { Description = "Replace files that exist" };
    private readonly IssuerOptions _issuer = new(required: false);
    private readonly OrderOptions _order;

    private CertificateIssue(Command command)
    {
        foreach (Option option in (Option[])[_out, _keyOut, _issuer.File, _issuer.Key, _der, _force])
            command.Add(option);
        _order = new OrderOptions(command, _issuer.File);
        command.Refuse(call => call.Has(_issuer.Key) && !call.Has(_issuer.File), "--issuer-key needs --issuer.");
    }

    public static Command Create(Option<bool> json)
    {
        var command = new Command("issue", "Make a key and a certificate for an authority, a server or a client");
        var issue = new CertificateIssue(command);
        command.Add(json);
        command.SetAction(call => issue.Run(call, call.GetValue(json)));
        return command;
    }

    private void Run(ParseResult call, bool json)
    {
        string path = call.GetRequiredValue(_out), keyPath = call.GetValue(_keyOut) ?? CertificateFiles.KeyBeside(path);
        CheckOutputs(call, path, keyPath);
        bool isRoot = call.GetValue(_issuer.File) is null;
        Order order = FailureException.Guard("cannot issue",
            () => _order.Read(call, isRoot, Path.GetFileNameWithoutExtension(path)));

        // A TLS peer knows only the root, so the file carries the authorities between.
        using ECDsa key = SigningKey.Create();
        Certificate[] chain = isRoot
            ? [FailureException.Guard("cannot issue", () => Authority.IssueRoot(order, key))]
            : _issuer.Use<Certificate[]>(call, "issue",
                issuer => [issuer.Issue(order, key), .. issuer.Chain.Where(each => !each.IsSelfIssued)]);
        Write(call, chain, path, key, keyPath);

        (Certificate made, string notAfter) = (chain[0], PathRules.Show(chain[0].NotAfter));
        Console.WriteLine(json
            ? Terminal.Json(new { Ok = true, Subject = $"{made.Subject}", made.Serial, notAfter, path, keyPath })
            : $"Issued {made}, valid until {notAfter}: {path}, with its private key in {keyPath}.");
    }

    private void CheckOutputs(ParseResult call, string path, string keyPath)
    {
        if (Path.GetFullPath(path) == Path.GetFullPath(keyPath)
            || (FileStatus.Of(path) is { } file && file == FileStatus.Of(keyPath)))
        {
            throw new FailureException("the certificate and its private key need a file each");
        }
        foreach (string output in (string[])[keyPath, path])
        {
            WholeFile.RefuseToReplace(output, _issuer.Paths(call));
            if (FileStatus.Of(output) is { IsRegular: false } || WholeFile.IsStandardOutput(output))
                throw new FailureException($"{output} is not a plain file");
            if (Path.Exists(output) && !call.GetValue(_force))
                throw new FailureException($"{output} exists; name another file, or replace it with --force");
        }
    }

    private void Write(ParseResult call, Certificate[] chain, string path, ECDsa key, string keyPath)
    {
        bool der = call.GetValue(_der), force = call.GetValue(_force), isNew = !Path.Exists(path);
        byte[] secret = key.ExportPkcs8PrivateKey(), file = der ? secret : Pem.Write(SigningKey.PemLabel, [secret]);

        // The key goes last, so that an old one is lost only when all else has worked.
        WholeFile.Write(path, der ? chain[0].Encoded.ToArray() : Pem.Write("CERTIFICATE", chain.Select(c => c.Encoded)),
            force, WholeFile.Public);
        try
        {
            WholeFile.Write(keyPath, file, force);
        }
        catch (FailureException) when (isNew)
        {
            File.Delete(path);
            throw;
        }
        finally
        {
            CryptographicOperations.ZeroMemory(secret);
            CryptographicOperations.ZeroMemory(file);
        }
    }
}
