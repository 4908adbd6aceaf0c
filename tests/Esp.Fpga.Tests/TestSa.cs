using System.Buffers.Binary;
using System.Net;
using System.Security.Cryptography;
using Esp.Model;

namespace Esp.Fpga.Tests;

/// <summary>An SA with a random key, and its frames as .NET's AES-GCM makes them.</summary>
internal sealed record TestSa
{
    public byte[] Key { get; init; } = RandomNumberGenerator.GetBytes(20);

    public uint Spi { get; init; } = 0x1001;

    public bool Esn { get; init; }

    public ushort UdpPort { get; init; }

    public int Window { get; init; } = 64;

    public SaLookup Lookup { get; init; }

    public string Source { get; init; } = "198.18.0.1";

    public string Destination { get; init; } = "198.18.0.2";

    public KeyMaterial Keys => new(Cipher.AesGcm16, Key);

    public TestSa Rekeyed() => this with { Key = RandomNumberGenerator.GetBytes(Key.Length) };

    public SaSettings Settings(Direction direction) => new()
    {
        Direction = direction,
        Spi = Spi,
        Esn = Esn,
        Lookup = Lookup,
        ReplayWindow = Window,
        Source = Address.From(IPAddress.Parse(Source)),
        Destination = Address.From(IPAddress.Parse(Destination)),
        UdpSourcePort = UdpPort,
        UdpDestinationPort = UdpPort,
    };

    public CoreSlot Install(FpgaCore core, Direction direction, ulong top = 0)
    {
        Assert.True(core.TryReserve(Settings(direction), out CoreSlot slot));
        core.Write(slot, Settings(direction), Keys, top);
        return slot;
    }

    /// <summary>Both frames end in the ICV.</summary>
    public (byte[] Clear, byte[] Sealed) Frames(ulong sequence, int length = 100)
    {
        byte[] iv = RandomNumberGenerator.GetBytes(8), payload = RandomNumberGenerator.GetBytes(length);
        byte[] text = new byte[length], icv = new byte[16];
        using var gcm = new AesGcm(Key[..^4], icv.Length);
        byte[] nonce = [.. Key[^4..], .. iv], aad = [.. Big(Spi, 4), .. Big(sequence, Esn ? 8 : 4)];
        gcm.Encrypt(nonce, payload, text, icv, aad);
        byte[] front = [.. Headers((uint)length + 32), .. Big(Spi, 4), .. Big(sequence, 4), .. iv];
        return ([.. front, .. payload, .. icv], [.. front, .. text, .. icv]);
    }

    private static byte[] Big(ulong value, int size)
    {
        byte[] bytes = new byte[8];
        BinaryPrimitives.WriteUInt64BigEndian(bytes, value);
        return bytes[^size..];
    }

    private byte[] Headers(uint espLength)
    {
        byte[] udp = UdpPort == 0 ? [] : [.. Big(UdpPort, 2), .. Big(UdpPort, 2), .. Big(espLength + 8, 2), 0, 0];
        byte[] addresses =
            [.. IPAddress.Parse(Source).GetAddressBytes(), .. IPAddress.Parse(Destination).GetAddressBytes()];
        byte protocol = (byte)(UdpPort == 0 ? 50 : 17);
        uint carried = espLength + (uint)udp.Length;
        byte[] ip = addresses.Length == 8
            ? [8, 0, 0x45, 0, .. Big(carried + 20, 2), 0, 0, 0, 0, 64, protocol, 0, 0]
            : [0x86, 0xDD, 0x60, 0, 0, 0, .. Big(carried, 2), protocol, 64];
        return [2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1, .. ip, .. addresses, .. udp];
    }
}
