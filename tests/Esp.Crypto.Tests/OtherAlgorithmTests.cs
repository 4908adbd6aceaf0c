using Esp.Model;

namespace Esp.Crypto.Tests;

public class OtherAlgorithmTests
{
    public static TheoryData<string> Ciphers => [.. Algorithm.Other.Select(a => a.Cipher.ToString()).Distinct()];

    [Theory, MemberData(nameof(Ciphers))]
    public void Agrees_with_dotnet_with_every_key_size_and_integrity_algorithm(string cipher)
    {
        using Rig rig = new();
        foreach (TestSa sa in Sas(rig, cipher))
        {
            // Without AVX-512 the library's constant-time DES is very slow.
            int shortLengths = sa.Cipher.IsCombined ? 1100 : 272;
            int[] longLengths = sa.Cipher.IsLegacy ? [1404] : [1404, 1500, 4096, 4100, 9200, 65480];
            IEnumerable<int> all = Enumerable.Range(0, shortLengths / sa.BlockSize).Select(i => i * sa.BlockSize);
            foreach (int[] lengths in all.Concat(longLengths).Chunk(100))
                rig.AssertAgrees([.. lengths.Select(length => rig.NewPacket(sa, length))]);
        }
    }

    [Fact]
    public void A_burst_of_any_size_may_mix_algorithms_and_lengths()
    {
        using Rig rig = new();
        TestSa[] sas = [.. Algorithm.Other.Select(algorithm => rig.NewSa(algorithm, rig.Random.Next(2) == 0))];
        foreach (int count in Enumerable.Range(1, 70).Concat([127, 128, 129, 255, 256, 256, 256, 256]))
        {
            TestSa[] some = rig.Random.GetItems(sas, rig.Random.Next(1, 40));
            rig.AssertAgrees([.. rig.Random.GetItems(some, count)
                .Select(sa => rig.NewPacket(sa, rig.Random.Next(1500)))]);
        }
    }

    [Fact]
    public void A_packet_left_waiting_in_a_lane_survives_a_full_burst_behind_it()
    {
        using Rig rig = new();
        TestSa slow = rig.NewSa(new(Cipher.AesCbc, 16, Integrity.HmacSha512), esn: false);
        TestSa quick = rig.NewSa(new(Cipher.ChaCha20Poly1305, 32), esn: false);
        rig.AssertAgrees([.. Enumerable.Range(0, 256).Select(i => rig.NewPacket(i % 200 == 0 ? slow : quick, 64))]);
    }

    [Theory, MemberData(nameof(Ciphers))]
    public void A_flipped_bit_anywhere_fails_only_its_packet(string cipher)
    {
        using Rig rig = new();
        foreach (TestSa sa in Sas(rig, cipher).Where(sa => sa.IcvSize > 0))
            Tampering.AssertEveryBitCounts(rig, sa, 20);
    }

    [Fact]
    public void A_packet_too_long_for_the_library_is_wiped_or_refused()
    {
        using Rig rig = new();
        Packet packet = rig.NewPacket(rig.NewSa(new(Cipher.AesCtr, 16, Integrity.HmacSha1), esn: false), 65535);

        Assert.False(rig.Seal([packet])[0].Payload.ContainsAnyExcept((byte)0));
        Assert.False(rig.Open([packet.Sealed()])[0].Ok);
    }

    private static IEnumerable<TestSa> Sas(Rig rig, string cipher) => Algorithm.Other
        .Where(algorithm => algorithm.Cipher == Enum.Parse<Cipher>(cipher))
        .SelectMany(algorithm => new[] { rig.NewSa(algorithm, esn: false), rig.NewSa(algorithm, esn: true) });
}
