namespace Esp.Core.Tests;

/// <summary>Each test finishes a burst whose ciphers nobody has run.</summary>
public sealed class CipherStageTests : GatewayTest
{
    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void Nothing_leaves_unencrypted(bool hasDevice)
    {
        Rig = new(devices: hasDevice ? [new TestDevice { Fails = sequence => sequence == 2 }] : []);
        Connect();
        Rig.Prepare(0, Lan, [.. Enumerable.Repeat(Packets.Frame(Lan, Request()), 5)]);
        Rig.FinishStarted(0);
        Assert.Equal(Enumerable.Repeat(Request().Forwarded(), hasDevice ? 4 : 5),
            Rig.Io.TakeSent().Select(frame => Out.Open(frame.Ip).Payload));
        AssertDrops(hasDevice ? [(DropReason.Device, 1)] : []);
    }

    [Fact]
    public void Nothing_comes_in_on_an_earlier_packets_verdict()
    {
        Connect(keys: TestSa.KeysFor(Cipher.Null, Integrity.HmacSha256));
        AssertDelivered(Response(), Rig.FromWan(In.Protect(Response(), 1)));
        Rig.Prepare(0, Wan, [Packets.Frame(Wan, In.Protect(Response(), 2).Flipped(^1))]);
        Rig.FinishStarted(0);
        AssertDropped(DropReason.Integrity, Rig.Io.TakeSent());
    }
}
