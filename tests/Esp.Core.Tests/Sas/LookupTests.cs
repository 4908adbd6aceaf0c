namespace Esp.Core.Tests;

public sealed class LookupTests : GatewayTest
{
    [Fact]
    public void An_unknown_SPI_has_no_SA()
    {
        Connect();
        byte[] esp = In.Seal(Response(), 4, 1);
        AssertDropped(DropReason.NoSa,
            Rig.FromWan(In.Wrap(esp.Flipped(3)), In.Wrap(esp.With(0, 0, 0, 0, 0)), In.Wrap(Out.Seal(Response(), 4, 1))),
                3);
    }

    [Theory, MemberData(nameof(Families))]
    public void The_longest_identifier_wins_among_SAs_that_share_an_SPI(int v)
    {
        TestSa unicast = Sharing(SaLookup.Spi, Peer(v), WanAddress(v));
        TestSa anySource = Sharing(SaLookup.SpiDestination, Stranger(v), Group(v));
        TestSa oneSource = Sharing(SaLookup.SpiDestinationSource, Peer(v), Group(v));
        Rig.Apply(anySource, unicast, oneSource, new TestPolicy());
        Assert.Equal(3, Rig.FromWan(
            [.. ((TestSa[])[unicast, anySource, oneSource]).Select(sa => sa.Protect(Response(), 1))]).Length);

        // There is no second try with a shorter one, until the longer is gone.
        byte[] fromPeer = anySource.Wrap(anySource.Seal(Response(), 4, 2), Peer(v));
        byte[] toGroup = anySource.Wrap(unicast.Seal(Response(), 4, 3));
        AssertDropped(DropReason.Integrity, Rig.FromWan(fromPeer, toGroup), 2);
        Rig.Apply(new Deletion(oneSource));
        AssertDelivered(Response(), Rig.FromWan(fromPeer));
        Rig.Apply(new Deletion(anySource));
        AssertDelivered(Response(), Rig.FromWan(toGroup));
    }

    [Fact]
    public void The_SPI_alone_finds_an_SA_from_any_source()
    {
        Rig.Apply(In.With(s => s with { Source = default, Destination = default }), new TestPolicy());
        AssertDelivered(Response(), Rig.FromWan(In.Wrap(In.Seal(Response(), 4, 1), Stranger(6), WanAddress(6))));
    }

    [Fact]
    public void A_longer_identifier_must_match_in_full()
    {
        Connect(change: s => s with { Lookup = SaLookup.SpiDestinationSource });
        AssertDropped(DropReason.NoSa, Rig.FromWan(In.Wrap(In.Seal(Response(), 4, 1), Stranger())));
        AssertDelivered(Response(), Rig.FromWan(In.Protect(Response(), 1)));
    }

    private static TestSa Sharing(SaLookup lookup, string source, string destination)
    {
        TestSa sa = TestSa.Inbound() with { Id = $"{lookup}" };
        return (sa with { Keys = TestSa.KeysFor(Cipher.AesGcm16, seed: (int)lookup) })
            .With(s => s with { Lookup = lookup, Source = AddressOf(source), Destination = AddressOf(destination) });
    }
}
