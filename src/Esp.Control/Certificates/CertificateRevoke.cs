using System.CommandLine;
using Esp.Certificates;

namespace Esp.Control;

/// <summary><c>esp cert revoke</c>: adds to an authority's CRL, and signs it anew.</summary>
internal sealed class CertificateRevoke
{
    private readonly Argument<string[]> _files = Symbols.FileArgument<string[]>("CERT", "The certificates to revoke");
    private readonly Option<string> _crl = Symbols.FileOption<string>("--crl", "The list to make or add to", true);
    private readonly IssuerOptions _issuer = new(required: true);

    private readonly Option<Serial[]> _serials = Symbols.List("--serial", "HEX",
        "The serial numbers of certificates that are not at hand", "a serial number in hex", Serial.Parse);

    private readonly Option<int?> _days =
        Symbols.Number("--days", "How long the list is valid; by default as long as its issuer", 1, 36500);

    private readonly Option<bool> _der = new("--der") { Description = "Write DER, and not PEM" };

    public static Command Create(Option<bool> json)
    {
        var it = new CertificateRevoke();
        var command = new Command("revoke", "Add certificates to a CRL; with none, start or renew the list")
        {
            it._files, it._issuer.File, it._issuer.Key, it._crl, it._serials, it._days, it._der, json,
        };
        command.SetAction(call => it.Run(call, call.GetValue(json)));
        return command;
    }

    private static string SerialIn(string path, Certificate issuer)
    {
        // A CRL speaks only for its own issuer: under any other, the certificate would stay valid.
        Certificate leaf = CertificateFiles.Leaf(CertificateFiles.Certificates(path));
        return leaf.IsSameAs(issuer) ? throw new InvalidDataException($"{issuer} cannot revoke itself")
            : leaf.Issuer.Matches(issuer.Subject) && leaf.Signed.Fault(issuer) is null ? leaf.Serial
            : throw new InvalidDataException($"{leaf} was not issued by {issuer}");
    }

    private void Run(ParseResult call, bool json)
    {
        string path = call.GetRequiredValue(_crl);

        // Of two runs at once, the later would drop what the earlier had added.
        using FileStream turn = FailureException.Guard($"cannot lock {path}",
            () => PrivateFile.Open($"{path}.lock", FileMode.OpenOrCreate, FileShare.None));
        RevocationList? previous = !Path.Exists(path) ? null
            : CertificateFiles.Crls(path) is [var only] ? only
            : throw new FailureException($"{path} holds several CRLs; keep one file for each authority");
        RevocationList list = _issuer.Use(call, "revoke", issuer =>
        {
            IEnumerable<string> serials = (call.GetValue(_files) ?? []).Select(file => SerialIn(file, issuer.Own))
                .Concat((call.GetValue(_serials) ?? []).Select(serial => serial.Hex));
            DateTimeOffset now = DateTimeOffset.UtcNow;
            return issuer.Revoke(previous, serials, now - CertificateCommands.ClockSlack,
                call.GetValue(_days) is { } days ? now.AddDays(days) : issuer.Own.NotAfter);
        });
        WholeFile.Write(path,
            call.GetValue(_der) ? list.Encoded.ToArray() : Pem.Write(RevocationList.PemLabel, [list.Encoded]),
            mode: WholeFile.Public);

        string nextUpdate = PathRules.Show(list.NextUpdate!.Value);
        Console.WriteLine(json
            ? Terminal.Json(new { Ok = true, Revoked = list.Serials, nextUpdate })
            : $"{path} revokes {Terminal.Counted(list.Serials.Count, "certificate")}, and lasts until {nextUpdate}.");
    }

    private readonly record struct Serial(string Hex)
    {
        public static Serial? Parse(string text)
        {
            string typed = text.ToUpperInvariant().Replace(":", "");
            string digits = typed is ['0', 'X', ..] ? typed[2..] : typed;
            if (digits.Length is 0 or > 126 || !digits.All(char.IsAsciiHexDigit))
                return null;
            digits = digits.TrimStart('0');
            return new Serial(digits.PadLeft(Math.Max(2, digits.Length + (digits.Length % 2)), '0'));
        }
    }
}
