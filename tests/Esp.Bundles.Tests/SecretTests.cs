using System.Text;

namespace Esp.Bundles.Tests;

public class SecretTests
{
    [Theory]
    [InlineData("utf-8")]
    [InlineData("utf-16")]
    [InlineData("utf-16BE")]
    [InlineData("utf-32")]
    public void A_password_file_saved_on_Windows_gives_the_same_password(string name) =>
        Assert.All(["", "\n", "\r\n", "\r\n \r\n"], (string ending) => Assert.Equal(" pässwörd 🔑 "u8,
            Secret.FromPasswordFile(Encoding.GetEncoding(name).GetBytes($"\uFEFF pässwörd 🔑 {ending}")).Bytes));

    [Theory]
    [InlineData("", "empty")]
    [InlineData("\r\n", "empty")]
    [InlineData("one\ntwo\n", "more than one line")]
    [InlineData("pässwörd", "save it as UTF-8")]
    public void A_doubtful_password_file_is_refused(string latin1, string reason) => Assert.Contains(reason,
        Assert.Throws<InvalidDataException>(() => Secret.FromPasswordFile(Encoding.Latin1.GetBytes(latin1))).Message);

    [Theory]
    [InlineData("00a1b2c3d4e5f60718293a4b5c6d7e8f\n")]
    [InlineData("\uFEFF0X00A1B2C3D4E5F607 18293A4B5C6D7E8F\r\n")]
    [InlineData("00:a1:b2:c3:d4:e5:f6:07:18:29:3a:4b:5c:6d:7e:8f")]
    public void A_key_may_be_typed_in_many_ways_or_be_raw(string text)
    {
        byte[] key = Convert.FromHexString("00a1b2c3d4e5f60718293a4b5c6d7e8f");
        Assert.All([Encoding.UTF8.GetBytes(text), Encoding.Unicode.GetBytes(text), key],
            (byte[] file) => Assert.Equal(key, Secret.FromKekFile(file).Bytes));
    }

    [Fact]
    public void A_mistyped_key_is_not_taken_as_raw_bytes() =>
        Assert.Throws<InvalidDataException>(() => Secret.FromKekFile([.. "00a1b2c3d4e5f60718293a4b5c6d7e8g"u8]));

    [Fact]
    public void A_secret_is_wiped()
    {
        var secret = Secret.Password("abc");
        secret.Dispose();
        Assert.Equal(new byte[3], secret.Bytes);
    }
}
