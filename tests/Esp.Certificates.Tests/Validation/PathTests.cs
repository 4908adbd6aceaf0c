using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;
using static Esp.Certificates.Tests.Party;

namespace Esp.Certificates.Tests;

public class PathTests
{
    private readonly Party _root = Root();

    [Fact]
    public void Inherit_is_resolved_through_intermediates_in_any_order()
    {
        Party upper = _root.Sign(Ca("upper", "10.0.0.0/8 2001:db8::/32"));
        Party lower = upper.Sign(Ca("lower", "ipv4-inherit ipv6-inherit"));
        Party leaf = lower.Sign(Client("10.1.0.0/16 ipv6-inherit"));
        Holder holder = _root.Judge([lower, Root(Ca("stranger")), _root, upper, leaf]).Holder!;
        Assert.Equal(("10.1.0.0/16, 2001:db8::/32", "CN = client", leaf.Certificate.Serial, 4),
            (holder.Resources.ToString(), holder.Subject, holder.Serial, holder.Path.Count));
    }

    [Theory]
    [InlineData("10.0.0.0/8", "10.0.0.0-11.0.0.0", "has ipv4 10.0.0.0-11.0.0.0, which is not within")]
    [InlineData("10.0.0.0/8", "::/0", "has ipv6 ::/0, which is not within")]
    [InlineData("10.0.0.0/8@2", "10.0.0.0/8@1", "has ipv4-safi-1 10.0.0.0/8, which is not within")]
    [InlineData("AS1-9", "AS9-10", "has asn 9-10, which is not within")]
    [InlineData("AS1-9", "RD5", "has rdi 5, which is not within")]
    [InlineData("AS1-9", "ipv4-inherit", "lacks that extension")]
    [InlineData("ipv4-inherit", "ipv4-inherit", "only inherits")]
    public void Resources_must_nest(string above, string below, string reason)
    {
        Party root = Root(above);
        Assert.Contains(reason, root.Judge([root.Sign(Client(below))]).Reason);
    }

    [Fact]
    public void Only_plain_and_unicast_blocks_give_addresses()
    {
        const string Blocks = "10.0.0.0/8 12.0.0.0/8@1 14.0.0.0/8@2 16.0.0.0/8@128";
        Party root = Root(Blocks);
        Assert.Equal("10.0.0.0/8, 12.0.0.0/8", root.Judge([root.Sign(Client(Blocks))]).Holder!.Resources.ToString());
    }

    [Theory]
    [InlineData("", Everything, "", "admin")]
    [InlineData("", "ipv4-inherit ipv6-inherit", "", "admin")]
    [InlineData("", "0.0.0.0/0", "", "tenant")]
    [InlineData("", "0.0.0.0/0", "admin", "tenant")]
    [InlineData("", Everything, "tenant", "tenant")]
    [InlineData("", Everything, "monitor", "monitor")]
    [InlineData("tenant", Everything, "admin", "tenant")]
    [InlineData("tenant", Everything, "", "tenant")]
    [InlineData("monitor", "10.0.0.0/8", "tenant", "monitor")]
    public void The_role_is_the_weakest_along_the_chain(string above, string blocks, string own, string expected)
    {
        Party sub = _root.Sign(Ca("sub", role: Roles.Parse(above)));
        Assert.Equal(expected, _root.Judge([sub, sub.Sign(Client(blocks, Roles.Parse(own)))]).Holder!.Role.Word());
    }

    [Fact]
    public void A_tenant_gains_nothing_by_naming_an_authority_after_the_root()
    {
        Party sub = _root.Sign(Ca("sub", role: Role.Tenant)), twin = sub.Sign(Ca("root"));
        Assert.Equal(Role.Tenant, _root.Judge([twin, sub, twin.Sign(Client(Everything, Role.Admin))]).Holder!.Role);
    }

    [Fact]
    public void Each_rule_of_RFC_5280_has_its_reason()
    {
        Party leaf = _root.Sign(Client());
        Party blunt = _root.Sign(Ca("blunt"), new X509KeyUsageExtension(X509KeyUsageFlags.CrlSign, true));
        Party last = _root.Sign(Ca("last") with { PathLength = 0 }), extra = last.Sign(Ca("extra"));
        Assert.Contains("expired at 2030-01-10T00:00:00Z", _root.Judge([leaf], days: 10).Reason);
        Assert.Contains("not valid before", _root.Judge([leaf], days: -10).Reason);
        Assert.Contains("issuer's key did not make", Root().Judge([leaf]).Reason);
        Assert.Contains("does not lead to an anchor", _root.Judge([last.Sign(Client())]).Reason);
        Assert.Contains("is not an authority", _root.Judge([leaf, leaf.Sign(Client() with { Name = "x" })]).Reason);
        Assert.Contains("lacks keyCertSign", _root.Judge([blunt, blunt.Sign(Client())]).Reason);
        Assert.Contains("path length of 0", _root.Judge([last, extra, extra.Sign(Client())]).Reason);
        Assert.True(_root.Judge([last, last.Sign(Client())]).IsValid);
        Assert.Contains("unknown critical extension 1.2.3",
            _root.Judge([_root.Sign(Client(), new X509Extension("1.2.3", [5, 0], true))]).Reason);
        Assert.True(_root.Judge([_root.Sign(Client(), new X509Extension("1.2.3", [5, 0], false))]).IsValid);
    }

    [Fact]
    public void A_servers_certificate_is_no_client()
    {
        Party server = _root.Sign(Client() with { Kind = CertificateKind.Server });
        Assert.Contains("not for TLS clients", _root.Judge([server], use: CertificateUse.TlsClient).Reason);
        Assert.True(_root.Judge([_root.Sign(Client())], use: CertificateUse.TlsClient).IsValid);
    }

    [Fact]
    public void A_renewed_authority_is_found_beside_its_expired_self()
    {
        Party old = _root.Sign(Ca("sub") with { NotAfter = Now.AddDays(-1) }), renewed = _root.Sign(Ca("sub"), old.Key);
        Assert.True(_root.Judge([old, renewed, old.Sign(Client())]).IsValid);
    }

    [Fact]
    public void Depth_and_search_are_bounded()
    {
        List<Party> chain = [_root];
        while (chain.Count <= PathValidator.MaxDepth)
            chain.Add(chain[^1].Sign(Ca($"level {chain.Count}")));
        Assert.True(_root.Judge([.. chain[1..^1]]).IsValid);
        Assert.Contains("longer than 32", _root.Judge([.. chain[1..]]).Reason);
        Assert.Contains("more than 64", _root.Judge([.. chain, .. chain]).Reason);

        Party loop = Root(Ca("loop"));
        Party[] tangle = [.. Enumerable.Range(0, 20).Select(_ => loop.Sign(Ca("loop"), loop.Key))];
        Assert.Contains("128 signature checks", _root.Judge(tangle).Reason);
    }

    [Fact]
    public void A_CRL_revokes_what_it_lists_and_all_below()
    {
        Party sub = _root.Sign(Ca("sub")), leaf = sub.Sign(Client());
        Assert.True(_root.Judge([sub, leaf], [_root.Revoke(leaf), sub.Revoke(sub)]).IsValid);
        Assert.StartsWith("\"CN = client\" is revoked",
            _root.Judge([sub, leaf], [sub.Revoke(), sub.Revoke(leaf)]).Reason);
        Assert.StartsWith("\"CN = sub\" is revoked", _root.Judge([sub, leaf], [_root.Revoke(sub)]).Reason);
    }

    [Fact]
    public void A_CRL_that_cannot_be_trusted_refuses_everyone()
    {
        Party leaf = _root.Sign(Client());
        Assert.Contains("no valid signature", _root.Judge([leaf], [Root().Revoke()]).Reason);
        Assert.Contains("\"CN = root\" expired", _root.Judge([leaf], [_root.Revoke()], days: 2).Reason);
        Assert.Contains("\"CN = root\" is not valid before", _root.Judge([leaf], [_root.Revoke()], days: -2).Reason);
    }

    [Fact]
    public void An_authority_refuses_what_it_could_not_grant()
    {
        Authority sub = _root.Sign(Ca("sub", "10.0.0.0/8", Role.Monitor) with { PathLength = 0 }).Authority;
        using ECDsa key = SigningKey.Create();
        Assert.Contains("not within", Refusal(() => sub.Issue(Client("11.0.0.0/8"), key)));
        Assert.Contains("no role above monitor", Refusal(() => sub.Issue(Client(role: Role.Tenant), key)));
        Assert.Contains("path length", Refusal(() => sub.Issue(Ca("x", "10.0.0.0/8"), key)));
        Assert.Contains("only client",
            Refusal(() => sub.Issue(Client("") with { Kind = CertificateKind.Server }, key)));
        Assert.Contains("does not belong", Refusal(() => new Authority([_root.Certificate], key)));
        Assert.Contains("not signed by",
            Refusal(() => _root.Authority.Revoke(Root().Revoke(), [], Now, Now.AddDays(1))));
        Assert.Equal(sub.Own.NotAfter, sub.Issue(Client() with { NotAfter = Now.AddYears(1) }, key).NotAfter);

        static string Refusal(Func<object> step) => Assert.Throws<InvalidDataException>(step).Message;
    }
}
