using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;
using static Esp.Certificates.Tests.Party;

namespace Esp.Certificates.Tests;

public class PlatformChainTests
{
    private const string All = $"{Everything} AS0-4294967295 RD0-4294967295";

    private readonly Party _root = Root(All);

    [Theory]
    [InlineData("sub", "10.0.0.0/8", "10.1.0.0/16 10.3.0.5-10.3.0.9")]
    [InlineData("root", "10.0.0.0/8", "10.1.0.0/16")]
    [InlineData("client", "10.0.0.0/8 ipv6-inherit", "ipv4-inherit")]
    [InlineData("sub", "10.0.0.0/8 AS1-9 RD5", "ipv4-inherit ASinherit RD5")]
    [InlineData("sub", $"{Everything} ASinherit", "240.0.0.1-255.255.255.255 2001:db8::/32")]
    [InlineData("sub", "10.0.0.0/8", "")]
    public void What_an_authority_issues_is_taken_from_any_anchor_on_its_path(string name, string above, string own)
    {
        Party sub = Issue(_root, Ca(name, above, Role.Tenant)), leaf = Issue(sub, Client(own, Role.Tenant));
        foreach (Party anchor in (Party[])[_root, sub, leaf])
        {
            Verdict verdict = anchor.Judge([sub, leaf], use: CertificateUse.TlsClient);
            Assert.True(verdict.IsValid, verdict.Reason);
            Assert.Null(PlatformChain.Fault(verdict.Holder.Path, Now));
        }
    }

    /// <summary>These paths are handed over as if the validator had a fault, and had taken them.</summary>
    [Theory]
    [InlineData("a forged signature")]
    [InlineData("another anchor")]
    [InlineData("an expired leaf")]
    [InlineData("an issuer that is no authority")]
    [InlineData("addresses beyond the issuer's")]
    [InlineData("a server's certificate")]
    [InlineData("an unknown critical extension")]
    public void It_refuses_by_itself(string flaw)
    {
        Party sub = _root.Sign(Ca("sub", "10.0.0.0/8")), client = _root.Sign(Client());
        Party[] path = flaw switch
        {
            "a forged signature" => [sub, (sub with { Key = client.Key }).Sign(Client())],
            "another anchor" => [Root(Ca("stranger")), client],
            "an expired leaf" => [sub, sub.Sign(Client() with { NotAfter = Now.AddSeconds(-1) })],
            "an issuer that is no authority" => [client, client.Sign(Client() with { Name = "below" })],
            "addresses beyond the issuer's" => [sub, sub.Sign(Client("11.0.0.0/8"))],
            "a server's certificate" => [sub, sub.Sign(Client() with { Kind = CertificateKind.Server })],
            _ => [sub, sub.Sign(Client(), new X509Extension("1.3.6.1.4.1.32473.1", [5, 0], critical: true))],
        };
        Certificate[] certificates = [.. path.Select(party => party.Certificate)];
        Assert.Contains("refuses the chain", PlatformChain.Fault(certificates, Now));
        if (flaw != "another anchor")
            Assert.Contains("refuses the chain", PlatformChain.Fault([_root.Certificate, .. certificates], Now));
    }

    private static Party Issue(Party issuer, Order order)
    {
        ECDsa key = SigningKey.Create();
        return new Party(issuer.Authority.Issue(order, key), key);
    }
}
