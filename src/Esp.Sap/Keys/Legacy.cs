using Org.BouncyCastle.Crypto;
using Org.BouncyCastle.Crypto.Parameters;

namespace Esp.Sap;

/// <summary>The switch before the draft's mandatory algorithms, all of which are weak today.</summary>
internal readonly record struct Legacy(bool IsAllowed)
{
    /// <summary>Null for a key that is current.</summary>
    public static string? WeaknessOf(AsymmetricKeyParameter key) => key switch
    {
        RsaKeyParameters { Modulus.BitLength: < 2048 and var bits } => $"RSA of {bits} bits",
        ECKeyParameters { Parameters.Curve.FieldSize: < 255 and var bits } => $"a curve of {bits} bits",
        DsaKeyParameters => "DSA",
        DHKeyParameters or ElGamalKeyParameters => "Diffie-Hellman",
        _ => null,
    };

    /// <param name="weakness">The name of a weak algorithm, or null.</param>
    public void Admit(string? weakness)
    {
        if (weakness is not null && !IsAllowed)
            throw Guard.Refusal($"it uses {weakness}, which needs allowLegacyAlgorithms");
    }
}
