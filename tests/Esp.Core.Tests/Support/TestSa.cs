using System.Security.Cryptography;

namespace Esp.Core.Tests;

/// <summary>
/// An SA, and the peer's end of it. The peer speaks AES-GCM-16, and AES-CBC or null with HMAC-SHA-256, through .NET.
/// </summary>
internal sealed record TestSa(string Id, SaSettings Settings)
{
    public string Connection { get; init; } = "branch";

    public KeyMaterial Keys { get; init; } = KeysFor(Cipher.AesGcm16, seed: (int)Settings.Spi);

    public ulong Sequence { get; init; }

    public SaSpec Spec =>
        new() { Id = new(Id), Connection = new(Connection), Keys = Keys, Settings = Settings, Sequence = Sequence };

    private int Block => Keys.Cipher == Cipher.AesCbc ? 16 : 4;

    public static TestSa Inbound(int version = 4, uint spi = 0x2001) =>
        new($"in-{spi:x}", Usual(Direction.In, spi, Peer(version), WanAddress(version)));

    public static TestSa Outbound(int version = 4, uint spi = 0x1001) =>
        new($"out-{spi:x}", Usual(Direction.Out, spi, WanAddress(version), Peer(version)));

    public static KeyMaterial KeysFor(Cipher cipher, Integrity integrity = Integrity.Null, int seed = 0)
    {
        CipherInfo info = CipherInfo.Of(cipher);
        byte[] bytes = SHA512.HashData(Be32(seed));
        return new(cipher, bytes.AsSpan(0, info.KeySizes[0] + info.SaltSize), integrity,
            SHA512.HashData(bytes).AsSpan(0, IntegrityInfo.Of(integrity).KeySize));
    }

    public TestSa With(Func<SaSettings, SaSettings>? change) =>
        this with { Settings = change?.Invoke(Settings) ?? Settings };

    /// <summary>A tunnel packet.</summary>
    public byte[] Protect(byte[] inner, ulong sequence) => Wrap(Seal(inner, inner.Version() == 4 ? 4 : 41, sequence));

    /// <summary>A transport packet, from one that has no options or extension headers.</summary>
    public byte[] ProtectPayload(byte[] ip, ulong sequence) =>
        Wrap(Seal(ip.Payload(), ip.Protocol(), sequence), ip.Source(), ip.Destination());

    public byte[] Wrap(byte[] esp, string? source = null, string? destination = null)
    {
        (source, destination) = (source ?? $"{Settings.Source}", destination ?? $"{Settings.Destination}");
        return Settings.UdpDestinationPort == 0
            ? Packets.Ip(source, destination, EspProtocol, esp)
            : Packets.Datagram(source, destination, esp, Settings.UdpSourcePort, Settings.UdpDestinationPort);
    }

    public byte[] Seal(byte[] payload, int nextHeader, ulong sequence)
    {
        int padding = -(payload.Length + 2) & (Block - 1);
        return SealPadded([.. payload, .. Padding(padding), (byte)padding, (byte)nextHeader], sequence);
    }

    /// <summary>Seals any plain text, whatever its trailer says.</summary>
    public byte[] SealPadded(byte[] plain, ulong sequence)
    {
        byte[] header = [.. Be32(Settings.Spi), .. Be32((long)sequence)], iv = [1, 2, 3, 4, .. header[4..]];
        if (Keys.Cipher == Cipher.AesGcm16)
        {
            byte[] text = new byte[plain.Length], tag = new byte[16];
            using AesGcm gcm = new(Keys.KeyAndSalt[..^4], 16);
            gcm.Encrypt(Nonce(iv), plain, text, tag, AssociatedData(header, sequence));
            return [.. header, .. iv, .. text, .. tag];
        }
        using Aes aes = Cbc();
        iv = [.. iv, .. iv];
        byte[] esp = Block == 4 ? [.. header, .. plain]
            : [.. header, .. iv, .. aes.EncryptCbc(plain, iv, PaddingMode.None)];
        return [.. esp, .. Icv(esp, sequence)];
    }

    /// <summary>Checks the SPI, the ICV and the padding of a packet that the gateway has sent.</summary>
    public (byte[] Payload, int NextHeader, int Padding) Open(byte[] ip, uint sequenceHigh = 0)
    {
        byte[] esp = ip.Esp(), plain = Decrypt(esp, (ulong)sequenceHigh << 32);
        int padding = plain[^2];
        return esp.U32(0) == Settings.Spi && plain.Length % Block == 0
            && plain[^(2 + padding)..^2].SequenceEqual(Padding(padding))
            ? (plain[..^(2 + padding)], plain[^1], padding)
            : throw new InvalidDataException("the SPI or the padding is wrong");
    }

    public static byte[] Padding(int length) => [.. Enumerable.Range(1, length).Select(i => (byte)i)];

    private static SaSettings Usual(Direction direction, uint spi, string source, string destination) => new()
    {
        Direction = direction,
        Spi = spi,
        Source = AddressOf(source),
        Destination = AddressOf(destination),
        ReplayWindow = 1024,
        ClampMss = true,
        ResyncAfterFailures = 1024,
        ResyncTries = 8,
    };

    private byte[] Decrypt(byte[] esp, ulong sequence)
    {
        if (Keys.Cipher == Cipher.AesGcm16)
        {
            byte[] plain = new byte[esp.Length - 32];
            using AesGcm gcm = new(Keys.KeyAndSalt[..^4], 16);
            gcm.Decrypt(Nonce(esp[8..16]), esp[16..^16], esp[^16..], plain,
                AssociatedData(esp[..8], sequence));
            return plain;
        }
        if (!Icv(esp[..^16], sequence).SequenceEqual(esp[^16..]))
            throw new CryptographicException("the ICV is wrong");
        using Aes aes = Cbc();
        return Block == 4 ? esp[8..^16] : aes.DecryptCbc(esp[24..^16], esp[8..24], PaddingMode.None);
    }

    private Aes Cbc()
    {
        var aes = Aes.Create();
        if (Keys.Cipher == Cipher.AesCbc)
            aes.Key = Keys.KeyAndSalt.ToArray();
        return aes;
    }

    private byte[] Nonce(byte[] iv) => [.. Keys.KeyAndSalt[^4..], .. iv];

    private byte[] High(ulong sequence) => Settings.Esn ? Be32((long)(sequence >> 32)) : [];

    /// <summary>RFC 4106 5.</summary>
    private byte[] AssociatedData(byte[] header, ulong sequence) => [.. header[..4], .. High(sequence), .. header[4..]];

    private byte[] Icv(byte[] esp, ulong sequence) =>
        HMACSHA256.HashData(Keys.IntegrityKey, [.. esp, .. High(sequence)])[..16];
}
