using Esp.Model;

namespace Esp.Crypto.Tests;

public class GcmTests
{
    public static MatrixTheoryData<string, int> VariantsAndKeySizes =>
        new(CipherSuite.SupportedVariants.Select(v => v.ToString()), [16, 24, 32]);

    [Theory, MemberData(nameof(VariantsAndKeySizes))]
    public void Agrees_with_dotnet_at_every_length_up_to_a_jumbo_frame(string variant, int keySize)
    {
        using var rig = Rig.For(variant);
        TestSa sa = rig.NewSa(new(Cipher.AesGcm16, keySize), esn: keySize == 24);
        foreach (int[] lengths in Enumerable.Range(0, 9201).Chunk(23))
            rig.AssertAgrees([.. lengths.Select(length => rig.NewPacket(sa, length))]);
    }

    [Theory, MemberData(nameof(Rig.Variants), MemberType = typeof(Rig))]
    public void Short_icvs_and_extended_sequence_numbers_work_at_every_tail(string variant)
    {
        using var rig = Rig.For(variant);
        foreach (Algorithm algorithm in Algorithm.Gcm)
        {
            foreach (TestSa sa in new[] { rig.NewSa(algorithm, esn: false), rig.NewSa(algorithm, esn: true) })
            {
                foreach (int[] lengths in Enumerable.Range(0, 640).Chunk(64))
                    rig.AssertAgrees([.. lengths.Select(length => rig.NewPacket(sa, length))]);
            }
        }
    }

    [Theory, MemberData(nameof(Rig.Variants), MemberType = typeof(Rig))]
    public void The_longest_packets_work(string variant)
    {
        using var rig = Rig.For(variant);
        TestSa sa = rig.NewSa(new(Cipher.AesGcm8, 16), esn: false);
        rig.AssertAgrees([.. Enumerable.Range(0, 80).Select(i => rig.NewPacket(sa, 65535 - (i * 5)))]);
    }

    [Theory, MemberData(nameof(Rig.Variants), MemberType = typeof(Rig))]
    public void A_burst_of_any_size_may_mix_keys_and_lengths(string variant)
    {
        using var rig = Rig.For(variant);
        TestSa[] sas = [.. Algorithm.Gcm.SelectMany(a => new[] { rig.NewSa(a, false), rig.NewSa(a, true) })];
        for (int count = 1; count <= 256; count++)
        {
            TestSa[] some = rig.Random.GetItems(sas, rig.Random.Next(1, 8));
            int longest = rig.Random.GetItems([50, 120, 400, 1500], 1)[0];
            rig.AssertAgrees([.. rig.Random.GetItems(some, count)
                .Select(sa => rig.NewPacket(sa, rig.Random.Next(longest)))]);
        }
    }

    [Theory, MemberData(nameof(Rig.Variants), MemberType = typeof(Rig))]
    public void A_flipped_bit_anywhere_fails_only_its_packet(string variant)
    {
        using var rig = Rig.For(variant);
        foreach (Cipher cipher in new[] { Cipher.AesGcm8, Cipher.AesGcm12, Cipher.AesGcm16 })
        {
            foreach (int length in new[] { 0, 5, 68, 250, 601 })
                Tampering.AssertEveryBitCounts(rig, rig.NewSa(new(cipher, 16), esn: length % 2 == 1), length);
        }
    }
}
