namespace Esp.Crypto;

/// <summary>
/// Seals and opens bursts of packets in place. A burst may mix keys and lengths freely. One thread uses an engine
/// at a time. For sealing, the IV field starts with 8 bytes that never repeat under the key.
/// </summary>
internal sealed unsafe class CipherEngine(GcmVariant variant) : IDisposable
{
    private nint _other = NativeCrypto.CreateOther();

    public void SealGcm(CipherJob* jobs, int count)
    {
        if (variant == GcmVariant.Vaes512)
            NativeCrypto.SealGcmAvx512(jobs, count);
        else if (variant == GcmVariant.Vaes256)
            NativeCrypto.SealGcmAvx2(jobs, count);
        else if (variant == GcmVariant.Intrinsics256 && Ghash256.IsSupported)
            IntrinsicsGcm<Ghash256>.Run(jobs, count, seal: true);
        else
            IntrinsicsGcm<Ghash128>.Run(jobs, count, seal: true);
    }

    public void OpenGcm(CipherJob* jobs, int count)
    {
        if (variant == GcmVariant.Vaes512)
            NativeCrypto.OpenGcmAvx512(jobs, count);
        else if (variant == GcmVariant.Vaes256)
            NativeCrypto.OpenGcmAvx2(jobs, count);
        else if (variant == GcmVariant.Intrinsics256 && Ghash256.IsSupported)
            IntrinsicsGcm<Ghash256>.Run(jobs, count, seal: false);
        else
            IntrinsicsGcm<Ghash128>.Run(jobs, count, seal: false);
    }

    /// <summary>Seals with any algorithm but AES-GCM. Each packet has 16 spare bytes behind its ICV.</summary>
    public void SealOther(CipherJob* jobs, int count) => NativeCrypto.SealOther(_other, jobs, count);

    /// <summary>Opens with any algorithm but AES-GCM. Each packet has 16 spare bytes behind its ICV.</summary>
    public void OpenOther(CipherJob* jobs, int count) => NativeCrypto.OpenOther(_other, jobs, count);

    /// <summary>
    /// Wipes what earlier bursts have left of their keys in the engine, in this thread's vector registers and on its
    /// stack. Call it on the engine's thread, from a frame above those that ran the ciphers.
    /// </summary>
    public void WipeKeyTraces()
    {
        NativeCrypto.WipeOther(_other);
        NativeCrypto.WipeThread();
    }

    public void Dispose()
    {
        if (_other != 0)
            NativeCrypto.DestroyOther(_other);
        _other = 0;
    }
}
