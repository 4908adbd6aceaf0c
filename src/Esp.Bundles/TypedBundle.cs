using System.Formats.Asn1;
using System.Security.Cryptography;

namespace Esp.Bundles;

/// <summary>What a typed bundle held, and the version of its format.</summary>
internal sealed record Payload(int Version, byte[] Bytes);

/// <summary>
/// One kind of file that esp seals for itself, such as <c>new TypedBundle("backup", 1)</c>. The content is
/// <c>SEQUENCE { SEQUENCE { kind UTF8String, version INTEGER, payload OCTET STRING }, sha256 OCTET STRING }</c>.
/// Both that digest and the envelope's MAC are mandatory, so no changed byte of the file goes unnoticed.
/// </summary>
/// <param name="Kind">Keeps one kind of file from being taken for another.</param>
/// <param name="Version">The one that is written, and the newest that is read.</param>
internal sealed record TypedBundle(string Kind, int Version)
{
    public byte[] Seal(ReadOnlySpan<byte> payload, IReadOnlyList<Secret> secrets, Sealing? sealing = null)
    {
        // With room for all, the writers never grow, and so leave no copy behind that cannot be wiped.
        int room = payload.Length + 1024;
        AsnWriter body = new(AsnEncodingRules.DER, room), whole = new(AsnEncodingRules.DER, room);
        using (body.PushSequence())
        {
            body.WriteCharacterString(UniversalTagNumber.UTF8String, Kind);
            body.WriteInteger(Version);
            body.WriteOctetString(payload);
        }
        using (whole.PushSequence())
        {
            body.CopyTo(whole);
            whole.WriteOctetString(body.Encode(encoded => SHA256.HashData(encoded)));
        }
        byte[] content = whole.Encode();
        try
        {
            return Bundle.Seal(content, secrets, sealing);
        }
        finally
        {
            body.Reset();
            whole.Reset();
            CryptographicOperations.ZeroMemory(content);
        }
    }

    /// <exception cref="InvalidDataException">With a message of one line.</exception>
    public Payload Open(ReadOnlyMemory<byte> file, Secret secret)
    {
        byte[] content = Bundle.Open(file, secret, requireMac: true).Content;
        try
        {
            return Read(new AsnReader(content, AsnEncodingRules.DER));
        }
        catch (AsnContentException)
        {
            throw OtherKind();
        }
        finally
        {
            CryptographicOperations.ZeroMemory(content);
        }
    }

    private Payload Read(AsnReader content)
    {
        AsnReader whole = content.ReadSequence();
        byte[] digest = SHA256.HashData(whole.PeekEncodedValue().Span);
        AsnReader body = whole.ReadSequence();
        if (body.ReadCharacterString(UniversalTagNumber.UTF8String) != Kind || !body.TryReadInt32(out int version))
            throw OtherKind();
        if (!digest.SequenceEqual(whole.ReadOctetString()) || whole.HasData || content.HasData)
            throw new InvalidDataException("its content fails its check: it was changed or damaged");
        return version > Version
            ? throw new InvalidDataException($"it has format version {version}, and this esp reads up to {Version}")
            : new Payload(version, body.ReadOctetString());
    }

    private InvalidDataException OtherKind() => new($"it is a bundle, but not an esp {Kind}");
}
