using System.Buffers.Binary;
using System.Net;
using System.Security.Cryptography;

namespace Esp.Sap;

/// <summary>Makes packets: it compresses, then encrypts, then signs.</summary>
internal sealed record SapWriter(IPAddress Origin)
{
    public Dialect Dialect { get; init; }

    public Choice Choice { get; init; }

    public bool Compresses { get; init; }

    public SapKey? Signer { get; init; }

    public bool IncludesCertificate { get; init; }

    /// <summary>For hybrid encryption.</summary>
    public SapKey? Recipient { get; init; }

    /// <summary>For symmetric encryption, if there is no <see cref="Recipient"/>.</summary>
    public SymmetricKey? Secret { get; init; }

    /// <summary>Required with encryption.</summary>
    public DateTimeOffset? Timeout { get; init; }

    /// <summary>By default it comes from the body. An announcer that must keep its hashes apart counts them.</summary>
    public ushort? Hash { get; init; }

    public byte[] Announce(Payload payload) => Write(payload, isDeletion: false);

    public byte[] Delete(SdpOrigin session) => Write(Payload.OfSdp($"o={session}\r\n"), isDeletion: true);

    private byte[] Write(Payload payload, bool isDeletion)
    {
        byte[] plain = payload.Encode(Dialect, Compresses);
        byte[]? encrypted = Recipient?.Encrypt(plain, Choice).Encode() ?? Secret?.Encrypt(plain, Choice.Legacy);
        byte[] body = encrypted ?? plain;
        // Zero would mean that there is no hash.
        ushort hash = Math.Max(Hash ?? BinaryPrimitives.ReadUInt16BigEndian(SHA256.HashData(body)), (ushort)1);
        var packet = new SapPacket(Dialect, Origin, hash)
        {
            IsDeletion = isDeletion,
            IsCompressed = Compresses,
            Timeout = encrypted is null ? null
                : SapPacket.NtpSeconds(Timeout ?? throw new InvalidOperationException("encryption needs a time-out")),
            Body = body,
        };
        if (Signer is null)
            return packet.Encode();
        byte[] signature = Signer.Sign(packet, IncludesCertificate, Choice);
        return (packet with { Authentication = new(Signer.Format, IncludesCertificate, signature) }).Encode();
    }
}
