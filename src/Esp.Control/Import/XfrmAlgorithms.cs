using System.Text.Json.Nodes;

namespace Esp.Control;

/// <summary>Puts the kernel's algorithms into the gateway's words.</summary>
internal static class XfrmAlgorithms
{
    /// <summary>Adds <c>encryption</c> and <c>integrity</c>. Returns why that cannot be done, if so.</summary>
    public static string? Write(XfrmState state, JsonObject sa, List<string> notes)
    {
        XfrmAlgorithm? cipher = state.Algorithms.GetValueOrDefault("aead") ?? state.Algorithms.GetValueOrDefault("enc");
        XfrmAlgorithm? mac = state.Algorithms.GetValueOrDefault("auth");
        if (cipher is null)
            return "it has no cipher, like a state that only waits for IKE";
        if (CipherOf(cipher) is not { } id)
            return Lacking(cipher);
        sa["encryption"] = Keyed(CipherInfo.Of(id).Name, cipher.Key);
        if (mac is null || mac.Name == "digest_null")
            return null;
        if (IntegrityOf(mac) is not { } integrity)
            return Lacking(mac);

        IntegrityInfo info = IntegrityInfo.Of(integrity);
        if (integrity == Integrity.HmacSha256Short && mac.Bits is null)
            notes.Add("\"auth\" cuts SHA-256 to 96 bits, not to the standard 128, so it becomes hmac-sha256-96");

        // RFC 2104 2: HMAC itself fills a short key up with zeros.
        bool isShort = integrity != Integrity.AesXcbc && mac.Key != "" && mac.Key.Length < 2 * info.KeySize;
        if (isShort)
            notes.Add($"its integrity key has only {mac.Key.Length / 2} bytes, and is filled up with zeros");
        sa["integrity"] = Keyed(info.Name, isShort ? mac.Key.PadRight(2 * info.KeySize, '0') : mac.Key);
        return null;
    }

    private static Cipher? CipherOf(XfrmAlgorithm algorithm) => (algorithm.Name, algorithm.Bits) switch
    {
        ("rfc4106(gcm(aes))", 64) => Cipher.AesGcm8,
        ("rfc4106(gcm(aes))", 96) => Cipher.AesGcm12,
        ("rfc4106(gcm(aes))", 128) => Cipher.AesGcm16,
        ("rfc4309(ccm(aes))", 64) => Cipher.AesCcm8,
        ("rfc4309(ccm(aes))", 96) => Cipher.AesCcm12,
        ("rfc4309(ccm(aes))", 128) => Cipher.AesCcm16,
        ("rfc4543(gcm(aes))", 128) => Cipher.AesGmac,
        ("rfc7539esp(chacha20,poly1305)", 128) => Cipher.ChaCha20Poly1305,
        ("cbc(aes)" or "aes", null) => Cipher.AesCbc,
        ("rfc3686(ctr(aes))", null) => Cipher.AesCtr,
        ("cbc(des3_ede)" or "des3_ede", null) => Cipher.TripleDesCbc,
        ("cbc(des)" or "des", null) => Cipher.DesCbc,
        ("ecb(cipher_null)" or "cipher_null", null) => Cipher.Null,
        _ => null,
    };

    // Where no length is given, it is the one in the kernel's xfrm_algo.c.
    private static Integrity? IntegrityOf(XfrmAlgorithm algorithm) => (algorithm.Name, algorithm.Bits) switch
    {
        ("hmac(sha256)" or "sha256", 128) => Integrity.HmacSha256,
        ("hmac(sha256)" or "sha256", 96 or null) => Integrity.HmacSha256Short,
        ("hmac(sha384)" or "sha384", 192 or null) => Integrity.HmacSha384,
        ("hmac(sha512)" or "sha512", 256 or null) => Integrity.HmacSha512,
        ("hmac(sha1)" or "sha1", 96 or null) => Integrity.HmacSha1,
        ("hmac(md5)" or "md5", 96 or null) => Integrity.HmacMd5,
        ("xcbc(aes)", 96 or null) => Integrity.AesXcbc,
        _ => null,
    };

    private static string Lacking(XfrmAlgorithm algorithm) =>
        $"the gateway lacks the algorithm named by {XfrmWords.Show(algorithm.Name)}"
        + (algorithm.Bits is { } bits ? $" with an ICV of {bits} bits" : "");

    private static JsonObject Keyed(string algorithm, string key) =>
        key == "" ? new() { ["algorithm"] = algorithm } : new() { ["algorithm"] = algorithm, ["key"] = key };
}
