using System.Runtime.InteropServices;
using Esp.Model;

namespace Esp.Crypto;

[Flags]
internal enum CpuFeatures : uint
{
    None = 0, Vaes = 1, Vpclmulqdq = 2, Avx2 = 4, Avx512 = 8,
}

/// <summary>Mirrors <c>struct key_request</c>.</summary>
[StructLayout(LayoutKind.Sequential)]
internal unsafe struct KeyRequest
{
    public byte* CipherKey;
    public byte* IntegrityKey;
    public Cipher Cipher;
    public Integrity Integrity;
    public byte CipherKeySize;
    public byte IntegrityKeySize;
    public byte SaltSize;
    public byte IvSize;
    public byte IcvSize;
    public bool Esn;
}

/// <summary>The functions of native/crypto/esp_crypto.h. Those that take a burst never block.</summary>
internal static unsafe partial class NativeCrypto
{
    private const string Library = "esp_crypto";

    [LibraryImport(Library, EntryPoint = "esp_cpu_features")]
    public static partial CpuFeatures CpuFeatures();

    [LibraryImport(Library, EntryPoint = "esp_key_size"), SuppressGCTransition]
    public static partial int KeySize(KeyRequest* request);

    [LibraryImport(Library, EntryPoint = "esp_key_expand")]
    public static partial void ExpandKey(nint engine, KeyRequest* request, byte* key);

    [LibraryImport(Library, EntryPoint = "esp_wipe_thread"), SuppressGCTransition]
    public static partial void WipeThread();

    [LibraryImport(Library, EntryPoint = "esp_gcm_seal_avx512"), SuppressGCTransition]
    public static partial void SealGcmAvx512(CipherJob* jobs, int count);

    [LibraryImport(Library, EntryPoint = "esp_gcm_open_avx512"), SuppressGCTransition]
    public static partial void OpenGcmAvx512(CipherJob* jobs, int count);

    [LibraryImport(Library, EntryPoint = "esp_gcm_seal_avx2"), SuppressGCTransition]
    public static partial void SealGcmAvx2(CipherJob* jobs, int count);

    [LibraryImport(Library, EntryPoint = "esp_gcm_open_avx2"), SuppressGCTransition]
    public static partial void OpenGcmAvx2(CipherJob* jobs, int count);

    [LibraryImport(Library, EntryPoint = "esp_other_create")]
    private static partial nint TryCreateOther();

    [LibraryImport(Library, EntryPoint = "esp_other_destroy")]
    public static partial void DestroyOther(nint engine);

    [LibraryImport(Library, EntryPoint = "esp_other_wipe"), SuppressGCTransition]
    public static partial void WipeOther(nint engine);

    [LibraryImport(Library, EntryPoint = "esp_other_seal"), SuppressGCTransition]
    public static partial void SealOther(nint engine, CipherJob* jobs, int count);

    [LibraryImport(Library, EntryPoint = "esp_other_open"), SuppressGCTransition]
    public static partial void OpenOther(nint engine, CipherJob* jobs, int count);

    public static nint CreateOther()
    {
        nint engine = TryCreateOther();
        return engine != 0 ? engine : throw new InvalidOperationException("intel-ipsec-mb could not be initialised");
    }
}
