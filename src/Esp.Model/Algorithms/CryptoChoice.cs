namespace Esp.Model;

/// <summary>Which code runs AES-GCM.</summary>
internal enum CryptoChoice : byte
{
    Auto, Vaes, Intrinsics,
}
