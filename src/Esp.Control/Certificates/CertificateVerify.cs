using System.CommandLine;
using System.Globalization;
using Esp.Certificates;

namespace Esp.Control;

/// <summary><c>esp cert verify</c>.</summary>
internal static class CertificateVerify
{
    private static readonly string[] TimeFormats =
        ["yyyy-MM-dd", "yyyy-MM-dd'T'HH:mmK", "yyyy-MM-dd'T'HH:mm:ss.FFFFFFFK"];

    public static Command Create(Option<bool> json)
    {
        Argument<string[]> chain = Symbols.FileArgument<string[]>("CERT", "From below the anchor to the leaf");
        Option<string[]> anchors = Symbols.FileOption<string[]>("--anchor", "Trusted certificates", required: true);
        Option<string[]> crls = Symbols.FileOption<string[]>("--crl", "Revocation lists to check against");
        chain.Arity = anchors.Arity = crls.Arity = ArgumentArity.OneOrMore;
        Option<DateTimeOffset?> at = Symbols.Value("--at", "TIME", "The time to judge at; now by default",
            "a time such as 2030-01-31T12:00:00Z, or seconds since 1970", ParseTime);
        var command = new Command("verify", "Validate a chain and its resources") { chain, anchors, at, crls, json };
        command.SetAction(call => Report(call.GetValue(json), Verify(
            [.. call.GetRequiredValue(chain).Select(CertificateFiles.Certificates)],
            [.. call.GetRequiredValue(anchors).SelectMany(CertificateFiles.Certificates)],
            [.. (call.GetValue(crls) ?? []).SelectMany(CertificateFiles.Crls)],
            call.GetValue(at) ?? DateTimeOffset.UtcNow)));
        return command;
    }

    private static Holder Verify(
        List<List<Certificate>> files, List<Certificate> anchors, List<RevocationList> crls, DateTimeOffset time)
    {
        Certificate leaf = CertificateFiles.Leaf(files[^1]);
        List<Certificate> others =
            [.. files.SelectMany(file => file).Where(each => !each.IsSameAs(leaf) && !anchors.Any(each.IsSameAs))];
        Holder holder = PathValidator.Validate(leaf, others, anchors, crls, time) switch
        {
            { IsValid: true } yes => yes.Holder,
            var no => throw new FailureException(no.Reason!),
        };

        // With the files in the wrong order, a yes would be about a certificate that was not the one meant.
        if (others.Find(each => !holder.Path.Any(each.IsSameAs)) is { } stray)
            throw new FailureException($"{stray} is not on the path to {leaf}; give one chain, with the leaf last");
        foreach (RevocationList crl in crls.Where(crl => !holder.Path.Any(each => each.Subject.Matches(crl.Issuer))))
            Terminal.Warn($"warning: the CRL of \"{crl.Issuer}\" has no bearing on this chain");
        return holder;
    }

    private static void Report(bool json, Holder holder)
    {
        string[] ipv4 = [.. ResourceText.Format(Family.Ipv4, holder.Resources.Ipv4.Blocks)];
        string[] ipv6 = [.. ResourceText.Format(Family.Ipv6, holder.Resources.Ipv6.Blocks)];
        string role = holder.Role.Word(), notAfter = PathRules.Show(holder.NotAfter);
        if (json)
        {
            Terminal.WriteJson(new { Ok = true, holder.Subject, holder.Serial, role, notAfter, ipv4, ipv6 });
            return;
        }
        Console.WriteLine($"{holder.Path[^1]} is valid until {notAfter}: "
            + (ipv4.Length + ipv6.Length == 0 ? "no IP blocks" : $"{role} of {holder.Resources}"));
    }

    private static DateTimeOffset? ParseTime(string text)
    {
        if (long.TryParse(text, NumberStyles.None, null, out long seconds)
            && seconds <= DateTimeOffset.MaxValue.ToUnixTimeSeconds())
        {
            return DateTimeOffset.FromUnixTimeSeconds(seconds);
        }
        return DateTimeOffset.TryParseExact(text.ToUpperInvariant().Replace(' ', 'T'), TimeFormats,
            CultureInfo.InvariantCulture, DateTimeStyles.AssumeUniversal, out DateTimeOffset time) ? time : null;
    }
}
