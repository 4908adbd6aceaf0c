using System.Security.Cryptography;

namespace Esp.Control;

/// <summary>Turns what the daemon has negotiated for an SA into the gateway's terms.</summary>
internal static class IkeKeys
{
    public static readonly string[] Names =
        [.. IkeSa.Names, "mode", "encryption", "integrity", "replayWindow", "padTo", "copyDf", "copyDscp", "lifetime"];

    private const int LongestKey = 64, LeastWindow = 32, MostWindow = 1 << 20, OutboundWindow = 1024;

    /// <summary>IANA's IKEv2 transform IDs of type 1.</summary>
    private static readonly Dictionary<int, Cipher> Ciphers = new()
    {
        [2] = Cipher.DesCbc,
        [3] = Cipher.TripleDesCbc,
        [11] = Cipher.Null,
        [12] = Cipher.AesCbc,
        [13] = Cipher.AesCtr,
        [14] = Cipher.AesCcm8,
        [15] = Cipher.AesCcm12,
        [16] = Cipher.AesCcm16,
        [18] = Cipher.AesGcm8,
        [19] = Cipher.AesGcm12,
        [20] = Cipher.AesGcm16,
        [21] = Cipher.AesGmac,
        [28] = Cipher.ChaCha20Poly1305,
    };

    /// <summary>Of type 3. The last is strongSwan's own, from the private range.</summary>
    private static readonly Dictionary<int, Integrity> Integrities = new()
    {
        [1] = Integrity.HmacMd5,
        [2] = Integrity.HmacSha1,
        [5] = Integrity.AesXcbc,
        [12] = Integrity.HmacSha256,
        [13] = Integrity.HmacSha384,
        [14] = Integrity.HmacSha512,
        [1026] = Integrity.HmacSha256Short,
    };

    /// <exception cref="RefusalException">The gateway cannot run it.</exception>
    public static Sa Put(Batch batch, IkeSa sa, Members request, Document body)
    {
        Span<byte> keys = stackalloc byte[2 * LongestKey];
        try
        {
            (Cipher cipher, int cipherBytes) =
                ReadAlgorithm(request.Required("encryption"), Ciphers, keys[..LongestKey]);
            (Integrity mac, int macBytes) = ReadAlgorithm(request["integrity"], Integrities, keys[LongestKey..]);
            var shape = new Sa(sa.Id, sa.Connection, ReadSettings(request, sa), new(cipher, [], mac), Sequence: 0);
            body.RefuseIfFaulty(StatusCodes.Status400BadRequest);
            return SaText.Put(batch, shape, keys[..cipherBytes], keys.Slice(LongestKey, macBytes));
        }
        finally
        {
            CryptographicOperations.ZeroMemory(keys);
        }
    }

    private static (T Algorithm, int KeyBytes) ReadAlgorithm<T>(Field? field, Dictionary<int, T> known, Span<byte> key)
        where T : struct
    {
        if (field?.Object("transform", "key") is not { } members
            || members.Required("transform")?.Integer(0, ushort.MaxValue) is not { } transform)
            return default;
        if (!known.TryGetValue(transform, out T algorithm))
            members.Refuse("transform", $"the gateway has no algorithm for transform {transform}; propose another");
        int length = members["key"]?.Hex(key) ?? 0;
        if (length > key.Length)
            members.Refuse("key", $"is longer than {key.Length} bytes");
        return (algorithm, length);
    }

    private static SaSettings ReadSettings(Members request, IkeSa sa)
    {
        Members? lifetime = request["lifetime"]?.Object("soft", "hard");
        LifetimeLimits soft = ReadLimits(lifetime?["soft"]), hard = ReadLimits(lifetime?["hard"]);
        ulong window = request["replayWindow"]?.Unsigned(0, uint.MaxValue) ?? LeastWindow;
        ulong padTo = request["padTo"]?.Unsigned(0, uint.MaxValue) ?? 0;
        SaMode mode = Words.Modes.Read(request["mode"]) ?? SaMode.Tunnel;
        return sa.Settings with
        {
            Mode = mode,
            ClampMss = true,
            // Whatever this end checks, the peer may check too, so an outbound counter never rolls over.
            ReplayWindow = sa.IsOutbound ? OutboundWindow
                : window == 0 ? 0
                : (int)Math.Clamp(window, LeastWindow, MostWindow),
            Soft = new(Before(soft.Seconds, hard.Seconds), Before(soft.Bytes, hard.Bytes),
                Before(soft.Packets, hard.Packets)),
            Hard = hard,
            Tfc = new()
            {
                PadTo = mode != SaMode.Tunnel ? 0 : padTo > PortSpec.MaxMtu ? TfcSettings.PadToMtu : (int)padTo,
            },
            Df = request["copyDf"]?.Boolean() == false ? DontFragment.Clear : DontFragment.Copy,
            Dscp = request["copyDscp"]?.Boolean() == false ? 0 : null,
        };

        static ulong Before(ulong early, ulong late) => late == 0 ? early : Math.Min(early, late);
    }

    private static LifetimeLimits ReadLimits(Field? field)
    {
        Members? limits = field?.Object("seconds", "bytes", "packets");
        return new(Math.Min(Limit("seconds"), uint.MaxValue), Limit("bytes"), Limit("packets"));

        ulong Limit(string name) => limits?[name]?.Unsigned(0, ulong.MaxValue) ?? 0;
    }
}
