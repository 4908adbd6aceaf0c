using System.Security.Cryptography.X509Certificates;
using System.Text;

namespace Esp.Certificates.Tests;

public class ReadingTests
{
    private static readonly Party Root = Party.Root(Party.Everything + " AS1-99");
    private static readonly Party Leaf = Root.Sign(Party.Client("10.0.0.1-10.0.0.9 ipv6-inherit AS5", Role.Monitor));

    private static string Text => Encoding.ASCII.GetString(
        Pem.Write("CERTIFICATE", [Leaf.Certificate.Encoded, Root.Certificate.Encoded]));

    [Theory]
    [InlineData("utf-8")]
    [InlineData("utf-16")]
    [InlineData("utf-16BE")]
    public void A_file_saved_on_Windows_reads_the_same(string name)
    {
        var encoding = Encoding.GetEncoding(name);
        byte[] file = [.. encoding.Preamble, .. encoding.GetBytes(("a remark\n" + Text).ReplaceLineEndings("\r\n"))];
        Assert.Equal([Leaf.Certificate.Serial, Root.Certificate.Serial],
            Certificate.ReadAll(file).Select(c => c.Serial));
    }

    [Fact]
    public void A_damaged_block_is_not_passed_over() => Assert.Contains("block number 1 is damaged",
        Assert.Throws<InvalidDataException>(() => Certificate.ReadAll(Encoding.ASCII.GetBytes(Text.Insert(40, "!"))))
            .Message);

    [Fact]
    public void The_text_of_a_certificate_inside_another_is_not_taken_for_it()
    {
        var note = new X509Extension("1.2.3", Encoding.ASCII.GetBytes("\n" + Text), false);
        Certificate outer = Root.Sign(Party.Client(), note).Certificate;
        Assert.True(outer.IsSameAs(Assert.Single(Certificate.ReadAll(outer.Encoded.ToArray()))));
    }

    [Fact]
    public void A_subject_stays_text() => Assert.Equal(@"CN = \u001b[2J\u000aé\u202e\, role = admin",
        Root.Sign(Party.Client() with { Name = "\u001b[2J\né\u202e, role = admin" }).Certificate.Subject.ToString());

    [Fact]
    public void Oversized_input_is_refused()
    {
        Assert.Contains("larger than 4 MiB",
            Assert.Throws<InvalidDataException>(() => Certificate.Read(new byte[Certificate.MaxBytes + 1])).Message);
        byte[] many = Pem.Write("CERTIFICATE", Enumerable.Repeat(Root.Certificate.Encoded, Pem.MaxItems + 1));
        Assert.Contains("more than 1024", Assert.Throws<InvalidDataException>(() => Certificate.ReadAll(many)).Message);
    }

    [Fact]
    public void A_damaged_certificate_gives_a_clear_error_and_is_never_valid()
    {
        byte[] original = Leaf.Certificate.Encoded.ToArray();
        foreach (byte[] damaged in Damage.Of(original, 4000).Where(bytes => !bytes.SequenceEqual(original)))
        {
            Certificate? read = null;
            if (Damage.Survives(() => read = Certificate.ReadAll(damaged)[0]))
                Assert.Matches(@"^\P{Cc}+\z", Root.Judge([Leaf with { Certificate = read! }]).Reason);
        }
    }

    [Fact]
    public void A_damaged_anchor_gives_a_clear_error_or_a_verdict() => Assert.InRange(
        Damage.Of(Root.Certificate.Encoded.ToArray(), 1500).Count(damaged =>
            Damage.Survives(() => (Root with { Certificate = Certificate.Read(damaged) }).Judge([Leaf]))), 1, 1499);

    [Fact]
    public void A_damaged_CRL_gives_a_clear_error_and_is_never_trusted()
    {
        byte[] original = Root.Revoke(Leaf).Encoded.ToArray();
        foreach (byte[] damaged in Damage.Of(original, 2000).Where(bytes => !bytes.SequenceEqual(original)))
            Damage.Survives(() => Assert.False(RevocationList.ReadAll(damaged)[0].IsSignedBy(Root.Certificate)));
    }

    [Fact]
    public void Damaged_PEM_gives_a_clear_error() => Assert.Contains(false,
        Damage.Of(Encoding.ASCII.GetBytes(Text), 2000).Select(file => Damage.Survives(() => Certificate.ReadAll(file)))
            .ToList());
}
