using System.Text.Json.Nodes;

namespace Esp.Certificates.Tests;

public sealed class CommandTests : IDisposable
{
    private const string Issue = "cert issue --issuer ca.crt", Verify = "cert verify --anchor ca.crt";

    private readonly Workspace _here = new();

    public void Dispose() => _here.Dispose();

    [Fact]
    public void A_private_key_is_private_and_never_replaced_by_a_slip()
    {
        _here.Esp("cert issue --ca --out ca.crt").Succeeds();
        byte[] key = _here.Read("ca.key");
        Assert.Equal(Workspace.Private, File.GetUnixFileMode(_here["ca.key"]));
        _here.Esp("cert issue --ca --out ca.pem").Fails("ca.key exists");
        _here.Esp($"{Issue} --role admin --out ca.pem --force").Fails("ca.key is one of the input files");
        _here.Esp("cert issue --ca --out a.crt --key-out missing/a.key").Fails("no such file or directory");
        _here.Esp("cert revoke --issuer ca.crt --crl ca.key").Fails("cannot read ca.key");
        Assert.Equal(key, _here.Read("ca.key"));
        Assert.DoesNotContain(_here.Names, name => name is "a.crt" or "ca.pem" or ['.', ..]);

        _here.Esp("cert issue --ca --out ca.crt --force").Succeeds();
        Assert.NotEqual(key, _here.Read("ca.key"));
    }

    [Fact]
    public void A_tenants_authority_delegates_and_revokes()
    {
        _here.Esp("cert issue --ca --out ca.crt").Succeeds();
        _here.Esp($"{Issue} --ca --ip 10.0.0.0/8 --asn 64496-64511 --out sub.der --der").Succeeds();
        _here.Esp("cert issue --issuer sub.der --ip 10.1.0.0/24,10.1.1.0/24 --role MONITOR --out a.crt").Succeeds();
        _here.Esp("cert issue --issuer sub.der --role admin --out b.crt").Fails("no role above tenant");
        JsonNode report = JsonNode.Parse(_here.Esp($"{Verify} --json a.crt").Succeeds())!;
        Assert.Equal(("monitor", "10.1.0.0/23"), ($"{report["role"]}", $"{report["ipv4"]![0]}"));
        _here.Esp($"{Verify} a.crt sub.der").Fails("with the leaf last");

        _here.Esp("cert revoke --issuer ca.crt --crl ca.crl a.crt").Fails("was not issued by");
        _here.Esp("cert revoke --issuer sub.der --crl sub.crl a.crt").Succeeds();
        Assert.Contains("2 certificates",
            _here.Esp("cert revoke --issuer sub.der --crl sub.crl --serial 0xF:ab").Output);
        _here.Esp($"{Verify} --crl sub.crl sub.der a.crt").Fails("is revoked");
        _here.OpenSsl("verify -trusted ca.crt -untrusted a.crt -crl_check -CRLfile sub.crl a.crt")
            .Fails("certificate revoked", status: 2);
    }

    [Theory]
    [InlineData("rsa:2048", "/CN=a", "IPv4:10.0.0.0/8", "tenant of 10.0.0.0/8")]
    [InlineData("ed25519", "/CN=a", "IPv4:0.0.0.0/0,IPv6:::/0", "admin of")]
    [InlineData("ed25519", "/CN=a/role=monitor", "IPv4:inherit", "monitor of 0.0.0.0/0")]
    [InlineData("ed25519", "/CN=a/role=auditor", "IPv4:inherit", "a role other than")]
    [InlineData("rsa:1024", "/CN=a", "IPv4:inherit", "a key of 1024 bits")]
    [InlineData("rsa:1024 -sha1", "/CN=a", "IPv4:inherit", "weak or unknown algorithm")]
    public void What_OpenSSL_issues_is_judged(string key, string subject, string blocks, string expected)
    {
        _here.OpenSsl($"req -x509 -nodes -newkey {key} -keyout ca.key -out ca.crt -subj /CN=ca "
            + "-addext sbgp-ipAddrBlock=critical,IPv4:0.0.0.0/0,IPv6:::/0").Succeeds();
        _here.OpenSsl($"req -x509 -nodes -newkey {key} -keyout a.key -out a.crt -subj {subject} -CA ca.crt "
            + $"-CAkey ca.key -addext sbgp-ipAddrBlock=critical,{blocks}").Succeeds();
        Result result = _here.Esp($"{Verify} a.crt");
        Assert.Contains(expected, result.Output + result.Errors);
    }

    [Fact]
    public void An_authority_of_OpenSSL_signs_here_and_its_CRL_is_kept_up()
    {
        _here.OpenSsl("req -x509 -nodes -newkey rsa:2048 -keyout ca.key -out ca.crt -subj /CN=ca "
            + "-addext sbgp-ipAddrBlock=critical,IPv4:10.0.0.0/8").Succeeds();
        _here.Esp($"{Issue} --ip 10.0.0.1-10.0.0.6 --out a.crt").Succeeds();
        _here.OpenSsl("verify -trusted ca.crt -purpose sslclient a.crt").Succeeds();

        File.WriteAllText(_here["index"], "");
        File.WriteAllText(_here["conf"], "[ca]\ndefault_ca=c\n[c]\ndatabase=index\ndefault_md=sha256\n");
        _here.OpenSsl("ca -config conf -cert ca.crt -keyfile ca.key -revoke a.crt -crl_reason superseded").Succeeds();
        _here.OpenSsl("ca -config conf -cert ca.crt -keyfile ca.key -gencrl -crldays 1 -out ca.crl").Succeeds();
        _here.Esp($"{Verify} --crl ca.crl a.crt").Fails("is revoked");
        Assert.Contains("1 certificate", _here.Esp("cert revoke --issuer ca.crt --crl ca.crl --der").Succeeds());
        _here.Esp($"{Verify} --crl ca.crl a.crt").Fails("is revoked");
    }

    [Theory]
    [InlineData("cert verify a.crt", "--anchor")]
    [InlineData("cert verify --anchor a --at 01/02/2030 b", "--at must be a time")]
    [InlineData("cert issue --out a.crt", "Give --issuer")]
    [InlineData(Issue + " --out a.crt", "Give --ip")]
    [InlineData(Issue + " --out a.crt --ip 10.0.0.1/8", "without host bits")]
    [InlineData(Issue + " --out a.crt --server 10.0.0.256", "--server must be")]
    [InlineData(Issue + " --out a.crt --server a --role admin", "goes with none of")]
    public void A_wrong_call_exits_with_2(string line, string reason)
    {
        _here.Esp(line).Fails(reason, status: 2);
        Assert.Empty(_here.Names);
    }
}
