using System.Diagnostics.CodeAnalysis;
using System.Runtime.Intrinsics.X86;
using Esp.Model;

namespace Esp.Crypto;

/// <summary>The code that runs AES-GCM, slowest first. The number is the width of its vectors for GHASH.</summary>
internal enum GcmVariant : byte
{
    Intrinsics128, Intrinsics256, Vaes256, Vaes512,
}

/// <summary>The process's choice of cipher code, and the maker of its keys. Immutable and thread-safe.</summary>
internal sealed unsafe class CipherSuite
{
    /// <summary>Where in a GCM key the engines read first. They prefetch the rest themselves.</summary>
    public const int FirstKeyLine = 384;

    // Key expansion only reads the library's function table, so one serves every thread until the process ends.
    private static readonly Lazy<nint> KeyExpander = new(NativeCrypto.CreateOther);

    private readonly nint _keyExpander = KeyExpander.Value;

    private CipherSuite(GcmVariant variant) => Variant = variant;

    public GcmVariant Variant { get; }

    public string Name => NameOf(Variant);

    /// <summary>The variants that this CPU can run.</summary>
    public static IEnumerable<GcmVariant> SupportedVariants =>
        Enum.GetValues<GcmVariant>().Where(variant => MissingFeature(variant, NativeCrypto.CpuFeatures()) is null);

    /// <exception cref="NotSupportedException">The CPU lacks a feature, which the message names.</exception>
    public static CipherSuite Create(CryptoChoice choice) => Create(Choose(choice, NativeCrypto.CpuFeatures()));

    /// <inheritdoc cref="Create(CryptoChoice)"/>
    public static CipherSuite Create(GcmVariant variant) => new(Require(variant, NativeCrypto.CpuFeatures()));

    public static GcmVariant Choose(CryptoChoice choice, CpuFeatures cpu)
    {
        GcmVariant vaes = cpu.HasFlag(CpuFeatures.Avx512) ? GcmVariant.Vaes512 : GcmVariant.Vaes256;
        bool useVaes = choice == CryptoChoice.Vaes
            || (choice == CryptoChoice.Auto && MissingFeature(vaes, cpu) is null);
        GcmVariant intrinsics = Ghash256.IsSupported ? GcmVariant.Intrinsics256 : GcmVariant.Intrinsics128;
        return Require(useVaes ? vaes : intrinsics, cpu);
    }

    public static bool IsGcm(Cipher c) => c is >= Cipher.AesGcm8 and <= Cipher.AesGcm16;

    /// <summary>The size of an expanded key in bytes, a multiple of 64.</summary>
    [SuppressMessage("Performance", "CA1822", Justification = "Pairs with ExpandKey.")]
    public int KeySize(in KeyMaterial keys)
    {
        KeyRequest request = Describe(keys);
        return NativeCrypto.KeySize(&request);
    }

    /// <summary>
    /// Writes <see cref="KeySize"/> bytes at <paramref name="key"/>, which is aligned to 64. The result may point
    /// into itself, so it must stay where it is.
    /// </summary>
    public void ExpandKey(in KeyMaterial keys, bool esn, byte* key)
    {
        KeyRequest request = Describe(keys);
        fixed (byte* cipherKey = keys.KeyAndSalt, integrityKey = keys.IntegrityKey)
        {
            request.CipherKey = cipherKey;
            request.IntegrityKey = integrityKey;
            request.Esn = esn;
            NativeCrypto.ExpandKey(_keyExpander, &request, key);
        }
    }

    /// <summary>Makes the engine of one worker thread.</summary>
    public CipherEngine CreateEngine() => new(Variant);

    private static KeyRequest Describe(in KeyMaterial keys)
    {
        CipherInfo cipher = CipherInfo.Of(keys.Cipher);
        IntegrityInfo integrity = IntegrityInfo.Of(keys.Integrity);
        int keySize = keys.KeyAndSalt.Length - cipher.SaltSize;

        // Native code trusts these sizes.
        if (!cipher.KeySizes.AsSpan().Contains(keySize) || keys.IntegrityKey.Length != integrity.KeySize
            || (cipher.IsCombined && keys.Integrity != Integrity.Null))
        {
            throw new ArgumentException($"the keys do not fit {cipher.Name} with {integrity.Name}", nameof(keys));
        }

        return new KeyRequest
        {
            Cipher = keys.Cipher,
            Integrity = keys.Integrity,
            CipherKeySize = (byte)keySize,
            IntegrityKeySize = (byte)integrity.KeySize,
            SaltSize = (byte)cipher.SaltSize,
            IvSize = (byte)cipher.IvSize,
            IcvSize = (byte)keys.IcvSize,
        };
    }

    private static string NameOf(GcmVariant variant) => variant < GcmVariant.Vaes256 ? "intrinsics" : "vaes";

    private static GcmVariant Require(GcmVariant variant, CpuFeatures cpu) =>
        MissingFeature(variant, cpu) is { } feature
            ? throw new NotSupportedException($"the {NameOf(variant)} engine needs {feature}, which this CPU lacks")
            : variant;

    private static string? MissingFeature(GcmVariant variant, CpuFeatures cpu) => variant switch
    {
        _ when !Sse42.IsSupported => "SSE4.2",
        _ when !Aes.IsSupported => "AES-NI",
        _ when !Pclmulqdq.IsSupported => "PCLMULQDQ",
        GcmVariant.Intrinsics128 => null,
        GcmVariant.Intrinsics256 => Ghash256.IsSupported ? null : "VPCLMULQDQ",
        _ when !cpu.HasFlag(CpuFeatures.Vaes) => "VAES",
        _ when !cpu.HasFlag(CpuFeatures.Vpclmulqdq) => "VPCLMULQDQ",
        _ when !cpu.HasFlag(CpuFeatures.Avx2) => "AVX2",
        GcmVariant.Vaes512 when !cpu.HasFlag(CpuFeatures.Avx512) => "AVX-512",
        _ => null,
    };
}
