namespace Esp.Core.Tests;

/// <summary>Putting an SA whose id is in use.</summary>
public sealed class PutTests : GatewayTest
{
    public static TheoryData<string, string> Algorithms =>
    [
        .. CipherInfo.All.Select(c => ($"{c.Id}", c.IsCombined ? "Null" : "HmacSha256")),
        .. IntegrityInfo.All.Where(i => i.Id != Integrity.HmacSha256).Select(i => ("AesCbc", $"{i.Id}")),
    ];

    [Theory, MemberData(nameof(Algorithms))]
    public void The_same_keys_keep_the_counter_and_the_window(string cipher, string integrity)
    {
        // The gateway is its own peer here, so that every algorithm can be tried.
        Connect(change: s => s with { Spi = 0x1001 },
            keys: TestSa.KeysFor(Enum.Parse<Cipher>(cipher), Enum.Parse<Integrity>(integrity)));
        Rig.Apply(new TestPolicy("back") { Local = [Remote()], Remote = [Host()] },
            Changes.Route(Remote(), Lan, Host()));
        for (uint i = 1; i <= 3; i++)
        {
            byte[] esp = In.Wrap(Only(Wan, Rig.FromLan(Request())).Esp());
            Assert.Equal(i, esp.Sequence());
            AssertDelivered(Request().Forwarded(), Rig.FromWan(esp));
            Rig.Apply(In, Out);
            AssertDropped(DropReason.Replay, Rig.FromWan(esp));
        }
    }

    [Fact]
    public void Another_key_makes_a_new_SA()
    {
        Connect(sequence: 50);
        Connect(keys: TestSa.KeysFor(Cipher.AesGcm16, seed: 9));
        SentFrame[] sent = Rig.FromLan(Request());
        AssertProtected(Request(), sent);
        Assert.Equal(1u, sent[0].Ip.Sequence());
        AssertDelivered(Response(), Rig.FromWan(In.Protect(Response(), 1)));
    }

    [Fact]
    public void An_SA_that_is_put_again_grows_no_younger()
    {
        Connect(change: s => s with { Hard = new(10, 0, 0) });
        TestSa newer = TestSa.Outbound(4, 0x1002);
        Rig.Apply(newer);
        Rig.Wait(9 * Second);
        Rig.Apply(In.With(s => s with { ReplayWindow = 64 }), Out);
        Assert.Equal(0x1002u, Only(Wan, Rig.FromLan(Request())).Spi());
        Rig.Wait(Second);
        AssertDropped(DropReason.Expired, Rig.FromWan(In.Protect(Response(), 1)));
    }

    [Theory]
    [InlineData(64, 4096)]
    [InlineData(4096, 32)]
    [InlineData(0, 64)]
    public void A_resized_window_accepts_nothing_that_the_old_one_had(int before, int after)
    {
        Connect(change: s => s with { ReplayWindow = before });
        byte[][] packets = [.. Enumerable.Range(1, 200).Select(i => In.Protect(Response(), (ulong)i))];
        Assert.Equal(200, Rig.FromWan(packets).Length);
        Rig.Apply(In.With(s => s with { ReplayWindow = after }));

        AssertDropped(DropReason.Replay, Rig.FromWan(packets), 200);
        Assert.Equal(2, Rig.FromWan(In.Protect(Response(), 9000), In.Protect(Response(), 9001 - (ulong)after)).Length);
        Assert.Equal(202UL, Rig.StatusOf(In).Packets);
    }
}
