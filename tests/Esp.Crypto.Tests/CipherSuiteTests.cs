using Esp.Model;

namespace Esp.Crypto.Tests;

public unsafe class CipherSuiteTests
{
    private const CpuFeatures Zen3 = CpuFeatures.Vaes | CpuFeatures.Vpclmulqdq | CpuFeatures.Avx2;
    private const CpuFeatures Skylake = CpuFeatures.Avx2 | CpuFeatures.Avx512;

    [Fact]
    public void The_widest_variant_that_the_cpu_has_is_chosen()
    {
        Assert.Equal(GcmVariant.Vaes512, CipherSuite.Choose(CryptoChoice.Auto, Zen3 | CpuFeatures.Avx512));
        Assert.Equal(GcmVariant.Vaes256, CipherSuite.Choose(CryptoChoice.Auto, Zen3));
        Assert.True(CipherSuite.Choose(CryptoChoice.Auto, Skylake) < GcmVariant.Vaes256);
        Assert.Equal(CipherSuite.SupportedVariants.Max(), CipherSuite.Create(CryptoChoice.Auto).Variant);
        Assert.Equal("intrinsics", CipherSuite.Create(CryptoChoice.Intrinsics).Name);
    }

    [Fact]
    public void Asking_for_an_engine_that_the_cpu_cannot_run_names_the_feature()
    {
        var refusal = Assert.Throws<NotSupportedException>(() => CipherSuite.Choose(CryptoChoice.Vaes, Skylake));
        Assert.Equal("the vaes engine needs VAES, which this CPU lacks", refusal.Message);
    }

    [Fact]
    public void Keys_fill_whole_cache_lines()
    {
        var suite = CipherSuite.Create(CryptoChoice.Auto);
        Assert.All(Algorithm.All, algorithm => Assert.Equal(0, suite.KeySize(KeysFor(algorithm)) % 64));
        Assert.All(Algorithm.Gcm, algorithm => Assert.InRange(suite.KeySize(KeysFor(algorithm)), 64, 960));
    }

    [Fact]
    public void Keys_that_do_not_fit_their_algorithm_are_refused()
    {
        var suite = CipherSuite.Create(CryptoChoice.Auto);
        Assert.Throws<ArgumentException>(() => suite.KeySize(new(Cipher.AesGcm16, new byte[16])));
        Assert.Throws<ArgumentException>(() => suite.KeySize(new(Cipher.AesCbc, new byte[16], Integrity.HmacSha1)));
        Assert.Throws<ArgumentException>(() => suite.KeySize(KeysFor(new(Cipher.AesGcm16, 16, Integrity.HmacSha1))));
    }

    [Fact]
    public void Expanding_a_key_leaves_no_part_of_it_on_the_stack()
    {
        var suite = CipherSuite.Create(CryptoChoice.Auto);
        using GuardedMemory memory = new(4096);
        byte[] below = new byte[32 * 1024];
        foreach (Algorithm algorithm in Algorithm.All)
        {
            KeyMaterial[] keys = [KeysFor(algorithm)];
            int size = suite.KeySize(keys[0]);
            ExpandAndCopyStack(suite, keys, memory.Start, below);

            byte[] secrets = [.. new Span<byte>(memory.Start, size), .. keys[0].KeyAndSalt];
            Assert.DoesNotContain(secrets.Chunk(16),
                block => block.Distinct().Count() > 12 && below.AsSpan().IndexOf(block) >= 0);
        }
    }

    [Theory, MemberData(nameof(Rig.Variants), MemberType = typeof(Rig))]
    public void A_wipe_leaves_no_part_of_a_used_key_on_the_stack(string variant)
    {
        using var rig = Rig.For(variant);
        using GuardedMemory key = new(4096), packet = new(4096);
        byte[] below = new byte[32 * 1024];
        foreach (KeyMaterial keys in Algorithm.All.Select(KeysFor))
        {
            rig.Suite.ExpandKey(keys, esn: false, key.Start);
            CipherJob job = new() { Key = key.Start, Esp = packet.Start, Length = 1408 };
            UseWipeAndCopyStack(rig, &job, CipherSuite.IsGcm(keys.Cipher), below);
            Assert.DoesNotContain(new Span<byte>(key.Start, rig.Suite.KeySize(keys)).ToArray().Chunk(8),
                piece => piece.Distinct().Count() == 8 && below.AsSpan().IndexOf(piece) >= 0);
        }
    }

    [Theory, MemberData(nameof(Rig.Variants), MemberType = typeof(Rig))]
    public void Nothing_allocates(string variant)
    {
        using var rig = Rig.For(variant);
        using GuardedMemory key = new(4096), packet = new(4096);
        KeyMaterial[] all = [.. Algorithm.All.Select(KeysFor)];
        long allocated = 0;
        for (int pass = 0; pass < 2; pass++)
        {
            long before = GC.GetAllocatedBytesForCurrentThread();
            foreach (KeyMaterial keys in all)
            {
                CipherJob job = new() { Key = key.Start, Esp = packet.Start, Length = 1408 };
                rig.Suite.ExpandKey(keys, esn: true, key.Start);
                rig.Call(&job, 1, CipherSuite.IsGcm(keys.Cipher), seal: true);
                rig.Call(&job, 1, CipherSuite.IsGcm(keys.Cipher), seal: false);
            }

            allocated = GC.GetAllocatedBytesForCurrentThread() - before;
        }

        Assert.Equal(0, allocated);
    }

    [Theory, MemberData(nameof(Rig.Variants), MemberType = typeof(Rig))]
    public void An_empty_burst_touches_no_job(string variant)
    {
        using var rig = Rig.For(variant);
        CipherJob job = new() { Ok = true };
        for (int call = 0; call < 4; call++)
            rig.Call(&job, 0, gcm: call < 2, seal: call % 2 == 0);
        Assert.True(job.Ok);
    }

    private static void ExpandAndCopyStack(CipherSuite suite, KeyMaterial[] keys, byte* key, byte[] below)
    {
        byte marker = 0;
        suite.ExpandKey(keys[0], esn: false, key);
        // A plain loop, because a call would overwrite the frames under inspection.
        for (int i = 0; i < below.Length; i++)
            below[i] = (&marker)[i - below.Length];
    }

    private static void UseWipeAndCopyStack(Rig rig, CipherJob* job, bool isGcm, byte[] below)
    {
        byte marker = 0;
        rig.Call(job, 1, isGcm, seal: true);
        rig.Call(job, 1, isGcm, seal: false);
        rig.Engine.WipeKeyTraces();
        for (int i = 0; i < below.Length; i++)
            below[i] = (&marker)[i - below.Length];
    }

    private static KeyMaterial KeysFor(Algorithm algorithm)
    {
        Random random = new(algorithm.KeySize + ((int)algorithm.Cipher << 8) + ((int)algorithm.Integrity << 16));
        return new(algorithm.Cipher, random.Bytes(algorithm.KeySize + CipherInfo.Of(algorithm.Cipher).SaltSize),
            algorithm.Integrity, random.Bytes(IntegrityInfo.Of(algorithm.Integrity).KeySize));
    }
}
