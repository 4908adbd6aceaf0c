namespace Esp.Core.Tests;

/// <summary>Padding, trailer and ICV.</summary>
public sealed class FormatTests : GatewayTest
{
    [Fact]
    public void Counter_modes_pad_to_4_bytes_VPP_fb7e7ed2cd1()
    {
        Connect();
        byte[] esp = Only(Wan, Rig.FromLan(Request(4, 84)));
        Assert.Equal((140, 2), (esp.Length, Out.Open(esp).Padding));
    }

    [Theory]
    [InlineData("AesGcm16", "Null", 4)]
    [InlineData("AesCbc", "HmacSha256", 16)]
    [InlineData("Null", "HmacSha256", 4)]
    public void Padding_is_the_least_that_fills_a_block_and_counts_from_1(string cipher, string integrity, int block)
    {
        Connect(keys: TestSa.KeysFor(Enum.Parse<Cipher>(cipher), Enum.Parse<Integrity>(integrity)));
        for (int size = 28; size < 70; size++)
        {
            (byte[] payload, _, int padding) = Out.Open(Only(Wan, Rig.FromLan(Request(4, size))));
            Assert.Equal(Request(4, size).Forwarded(), payload);
            Assert.InRange(padding, 0, block - 1);
            AssertDelivered(Response(4, size), Rig.FromWan(In.Protect(Response(4, size), (ulong)size)));
        }
    }

    [Fact]
    public void Padding_of_any_length_is_accepted_and_each_of_its_bytes_is_checked()
    {
        Connect();
        ulong sequence = 0;
        for (int length = 0; length <= 255; length++)
        {
            byte[] inner = Response(4, 84 + ((2 - length) & 3)),
                plain = [.. inner, .. TestSa.Padding(length), (byte)length, 4];
            AssertDelivered(inner, Rig.FromWan(In.Wrap(In.SealPadded(plain, ++sequence))));
            for (int at = length - 1; at >= 0; at -= length <= 20 ? 1 : 19)
                AssertDropped(DropReason.Malformed,
                    Rig.FromWan(In.Wrap(In.SealPadded(plain.Flipped(inner.Length + at), ++sequence))));
        }
    }

    [Theory, MemberData(nameof(PutTests.Algorithms), MemberType = typeof(PutTests))]
    public void The_payload_of_every_algorithm_starts_at_a_multiple_of_8(string cipher, string integrity)
    {
        Connect(keys: TestSa.KeysFor(Enum.Parse<Cipher>(cipher), Enum.Parse<Integrity>(integrity)));

        // With the trailer, 94 bytes need no padding.
        byte[] esp = Only(Wan, Rig.FromLan(Request(6, 94))).Esp();
        Assert.Contains(esp.Length - Out.Keys.IcvSize - 96, (int[])[8, 16, 24]);
    }

    [Fact]
    public void A_pad_length_beyond_the_payload_is_malformed_VPP_ef5a3e9eaac()
    {
        Connect();
        AssertDropped(DropReason.Malformed, Rig.FromWan(In.Wrap(In.SealPadded([.. new byte[30], 255, 4], 1))));
        AssertDelivered(Response(), Rig.FromWan(In.Protect(Response(), 2)));
    }

    [Fact]
    public void A_short_ICV_is_refused_DPDK_2fcf3f70d1()
    {
        Connect(keys: TestSa.KeysFor(Cipher.AesCbc, Integrity.HmacSha256));
        AssertDropped(DropReason.Malformed, Rig.FromWan(In.Wrap(In.Seal(Response(), 4, 1)[..^4])));
        Connect(keys: TestSa.KeysFor(Cipher.Null, Integrity.HmacSha256));
        AssertDropped(DropReason.Integrity, Rig.FromWan(In.Wrap(In.Seal(Response(), 4, 1)[..^4])));
    }

    [Fact]
    public void A_packet_too_short_for_its_fields_is_malformed()
    {
        Connect();
        for (int length = 0; length < 8 + 8 + 2 + 16; length++)
            AssertDropped(DropReason.Malformed, Rig.FromWan(In.Wrap(In.Seal(Response(), 4, 1)[..length])));
    }

    [Fact]
    public void An_authentic_packet_must_hold_what_its_next_header_says()
    {
        Connect();
        (byte[] Inner, int NextHeader)[] wrong =
        [
            (Response(4), 41), (Response(6), 4), (Response(4), Udp), (Response(4)[..^1], 4), (Response(6)[..^1], 41),
            (Response(4).Flipped(10), 4), (Response(4).With(0, 0x44), 4), ([], 4),
            (Response(6).WithExtensions(60, 0), 41),
        ];
        AssertDropped(DropReason.Malformed,
            Rig.FromWan([.. wrong.Select((w, i) => In.Wrap(In.Seal(w.Inner, w.NextHeader, (ulong)i + 1)))]),
                wrong.Length);
    }

    [Fact]
    public void A_36_byte_key_is_AES_256_and_its_salt_VyOS_T7775()
    {
        byte[] key = [.. Enumerable.Range(0, 36).Select(i => (byte)i)];
        Connect(keys: new(Cipher.AesGcm16, key));
        AssertProtected(Request(), Rig.FromLan(Request()));
        Assert.Throws<ArgumentException>(() => Rig.Apply(Out with { Keys = new(Cipher.AesGcm16, key[..35]) }));
        AssertProtected(Request(), Rig.FromLan(Request()));
    }
}
