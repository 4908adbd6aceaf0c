namespace Esp.Crypto;

internal static unsafe class IntrinsicsGcm
{
    public static void Seal(CipherJob* jobs, int count) => NativeCrypto.SealGcmAvx2(jobs, count);

    public static void Open(CipherJob* jobs, int count) => NativeCrypto.OpenGcmAvx2(jobs, count);
}
