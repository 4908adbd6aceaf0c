using Esp.Model;

namespace Esp.Fpga.Tests;

public class CanTakeTests
{
    [Fact]
    public void Only_aes_gcm_16_is_taken() => Assert.All(CipherInfo.All, cipher => Assert.Equal(
        cipher.Id == Cipher.AesGcm16 ? null : FpgaCore.WrongAlgorithm, Reason(default, new(cipher.Id, new byte[20]))));

    [Theory]
    [InlineData(16, null)]
    [InlineData(24, FpgaCore.WrongKeySize)]
    [InlineData(32, null)]
    public void Keys_have_128_or_256_bits(int size, string? reason) =>
        Assert.Equal(reason, Reason(default, new(Cipher.AesGcm16, new byte[size + 4])));

    [Fact]
    public void Udp_over_ipv6_is_taken_only_inbound()
    {
        var sa = new TestSa { UdpPort = 4500, Source = "2001:db8::1", Destination = "2001:db8::2" };
        Assert.Equal(FpgaCore.NeedsUdpChecksum, Reason(sa.Settings(Direction.Out), sa.Keys));
        Assert.Null(Reason(sa.Settings(Direction.In), sa.Keys));
    }

    private static string? Reason(SaSettings settings, KeyMaterial keys)
    {
        bool isTaken = FpgaCore.CanTake(settings, keys, out string? reason);
        Assert.Equal(reason == null, isTaken);
        return reason;
    }
}
