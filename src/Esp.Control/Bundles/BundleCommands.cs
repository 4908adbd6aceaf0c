using System.CommandLine;
using System.Security.Cryptography;
using Esp.Bundles;

namespace Esp.Control;

/// <summary><c>esp bundle seal</c> and <c>esp bundle open</c>.</summary>
internal static class BundleCommands
{
    private static readonly Argument<string> Source = Symbols.FileArgument<string>("IN", "The file to read");
    private static readonly Argument<string> Target = Symbols.FileArgument<string>("OUT", "The file to write");

    public static Command Create(Option<bool> json) =>
        new("bundle", "Seal and open files with a password (CMS, RFC 3211)") { Seal(json), Open(json) };

    private static Command Seal(Option<bool> json)
    {
        string ciphers = string.Join(", ", BlockCipher.ForSealing.Select(each => each.Name));
        Option<int?> cipher = Symbols.Value<int>("--cipher", "NAME", $"{ciphers}; the first by default",
            $"one of {ciphers}", name => Array.FindIndex(BlockCipher.ForSealing,
                each => each.Name.Equals(name, StringComparison.OrdinalIgnoreCase)) is >= 0 and var at ? at : null);
        Option<int?> iterations = Symbols.Number("--iterations", $"Of PBKDF2; {Sealing.DefaultIterations} by default",
            Sealing.MinIterations, Derivation.MaxIterations);
        var command = new Command("seal", "Encrypt a file") { Source, Target, cipher, iterations, json };
        var secrets = new SecretOptions(command, seals: true);
        command.SetAction(call =>
        {
            var sealing = new Sealing
            {
                Cipher = BlockCipher.ForSealing[call.GetValue(cipher) ?? 0],
                Iterations = call.GetValue(iterations) ?? Sealing.DefaultIterations,
            };
            (string source, string target) = Paths(call, secrets);
            byte[] bundle = WholeFile.Read(source, Bundle.MaxContentBytes,
                content => secrets.Use(call, all => Bundle.Seal(content, all, sealing)), "seal");
            WholeFile.Write(target, bundle);
            Terminal.Report(target, call.GetValue(json), new { Ok = true, Bytes = bundle.Length },
                $"Sealed {source} as {target}.");
        });
        return command;
    }

    private static Command Open(Option<bool> json)
    {
        var strict = new Option<bool>("--require-mac") { Description = "Refuse a bundle that has no integrity check" };
        var command = new Command("open", "Decrypt a file") { Source, Target, strict, json };
        var secrets = new SecretOptions(command, seals: false);
        command.SetAction(call =>
        {
            (string source, string target) = Paths(call, secrets);
            (byte[] content, bool verified) = WholeFile.Read(source, Bundle.MaxFileBytes,
                file => secrets.Use(call, one => Bundle.Open(file, one[0], call.GetValue(strict))), "open");
            WholeFile.Write(target, content);
            CryptographicOperations.ZeroMemory(content);
            if (!verified)
                Terminal.Warn($"warning: {source} has no integrity check, so a change to it could go unnoticed");
            Terminal.Report(target, call.GetValue(json), new { Ok = true, Bytes = content.Length, Verified = verified },
                $"Opened {source} as {target}.");
        });
        return command;
    }

    private static (string Source, string Target) Paths(ParseResult call, SecretOptions secrets)
    {
        (string source, string target) = (call.GetRequiredValue(Source), call.GetRequiredValue(Target));
        WholeFile.RefuseToReplace(target, secrets.Paths(call).Append(source));
        return (source, target);
    }
}
