namespace Esp.Core.Tests;

public sealed unsafe class IvTests : GatewayTest
{
    [Theory]
    [InlineData(false)]
    [InlineData(true)]
    public void A_static_key_sees_no_IV_twice_across_restarts_Cilium_31611(bool losesState)
    {
        using Scratch state = new();
        List<ulong> ivs = [];
        for (int run = 0; run < 4; run++)
        {
            Rig = new(ledger: new(state.Folder));
            for (int again = 0; again < 2; again++)
            {
                Connect();
                ivs.AddRange(Rig.FromLan([.. Enumerable.Repeat(Request(), 100)]).Select(frame => frame.Ip.Iv()));
                Rig.Apply(new Deletion(Out));
            }
            Rig = new();
            if (losesState)
                File.Delete(state.PathOf(IvLedger.FileName));
        }
        Assert.Equal(800, ivs.Distinct().Count());
    }

    [Fact]
    public void CBC_IVs_are_unpredictable_VPP_02dfd296342()
    {
        Connect(keys: TestSa.KeysFor(Cipher.AesCbc, Integrity.HmacSha256));
        byte[][] esps = [.. Rig.FromLan([.. Enumerable.Repeat(Request(), 1000)]).Select(frame => frame.Ip.Esp())];
        Assert.Equal(1000, esps.Select(esp => Convert.ToHexString(esp[8..24])).Distinct().Count());
        Assert.All(esps.Zip(esps[1..]), pair => Assert.NotEqual(pair.First[^32..^16], pair.Second[8..24]));

        // Each bit differs from the IV before about half of the time; the bounds are nine standard deviations.
        Assert.All(Enumerable.Range(0, 128), bit => Assert.InRange(
            esps.Zip(esps[1..]).Count(p => ((p.First[8 + (bit / 8)] ^ p.Second[8 + (bit / 8)]) >> (bit % 8) & 1) == 1),
                355, 645));
    }

    [Fact]
    public void Without_recorded_IVs_nothing_is_sent()
    {
        Connect();

        // A range lasts for 2^39 packets, so this one is taken away.
        *Rig.Gateway.Pipelines[0].Sealer.Ivs = new(IvSpace.Whole);
        AssertDropped(DropReason.NoIv, Rig.FromLan(Request(), Request()), 2);

        Rig.Wait(Second);
        AssertProtected(Request(), Rig.FromLan(Request()));
    }
}
