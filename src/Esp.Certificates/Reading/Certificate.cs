using System.Formats.Asn1;
using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;

namespace Esp.Certificates;

/// <summary>A certificate that has been read, and not yet validated. Immutable, and holds no native handle.</summary>
internal sealed class Certificate
{
    public const int MaxBytes = 4 << 20;

    private Certificate(byte[] encoded)
    {
        Encoded = encoded;
        Signed = new Signed(encoded);
        AsnReader body = Der.Sequence(Signed.Body);
        bool isVersion3 = body.Optional(0)?.ReadInteger() == 2;
        Serial = body.ReadSerial();
        Signed.ReadAlgorithm(body);
        Issuer = new DistinguishedName(body.ReadEncodedValue());
        AsnReader validity = body.ReadSequence();
        (NotBefore, NotAfter) = (validity.ReadTime(), validity.ReadTime());
        Subject = new DistinguishedName(body.ReadEncodedValue());
        PublicKey = body.ReadEncodedValue();

        // The unique identifiers of RFC 5280 4.1.2.8 play no part in validation.
        while (body.Next(Der.Tag(1)) || body.Next(Der.Tag(2)))
            body.ReadEncodedValue();
        Extensions = new Extensions(isVersion3 ? body.Optional(3)?.ReadSequence() : null);
        body.ThrowIfNotEmpty();

        if (Extensions[Extensions.BasicConstraints] is { } constraints)
            (IsAuthority, PathLength) = ReadConstraints(Der.Sequence(constraints));
        if (Extensions[Extensions.KeyUsage] is { } usage)
            KeyUsage = new X509KeyUsageExtension(new AsnEncodedData(usage), critical: false).KeyUsages;
        if (Extensions[Extensions.Purposes] is { } purposes)
            Purposes = [.. ReadPurposes(Der.Sequence(purposes))];
        ResourceReader resources = Der.Guard("an RFC 3779 extension", ReadResources);
        (Holdings, Flaw) = (resources.Holdings, resources.Flaw);
    }

    public ReadOnlyMemory<byte> Encoded { get; }

    public Signed Signed { get; }

    /// <summary>In upper-case hex. It is unique only among the certificates of one issuer.</summary>
    public string Serial { get; }

    public DistinguishedName Issuer { get; }

    public DistinguishedName Subject { get; }

    public DateTimeOffset NotBefore { get; }

    public DateTimeOffset NotAfter { get; }

    /// <summary>The SubjectPublicKeyInfo.</summary>
    public ReadOnlyMemory<byte> PublicKey { get; }

    public Extensions Extensions { get; }

    public bool IsAuthority { get; }

    public int? PathLength { get; }

    /// <summary>Null where any use is allowed.</summary>
    public X509KeyUsageFlags? KeyUsage { get; }

    /// <summary>The extended key usages; null where any is allowed.</summary>
    public IReadOnlyList<string>? Purposes { get; }

    public IReadOnlyList<Holding> Holdings { get; }

    /// <summary>How the resources depart from their canonical encoding, if they do.</summary>
    public string? Flaw { get; }

    public bool IsSelfIssued => Subject.Matches(Issuer);

    /// <exception cref="InvalidDataException">With a message of one line.</exception>
    public static Certificate Read(ReadOnlyMemory<byte> der) => der.Length > MaxBytes
        ? throw new InvalidDataException($"the certificate is larger than {MaxBytes >> 20} MiB")
        : Der.Guard("the certificate", () => new Certificate(der.ToArray()));

    /// <summary>The certificates of a PEM or DER file; at least one.</summary>
    public static List<Certificate> ReadAll(byte[] file) =>
        [.. Pem.Items(file, "CERTIFICATE").Select(der => Read(der))];

    public bool Allows(X509KeyUsageFlags use) => KeyUsage?.HasFlag(use) ?? true;

    public bool IsSameAs(Certificate other) => Encoded.Span.SequenceEqual(other.Encoded.Span);

    public override string ToString() => $"\"{Subject}\"";

    private static (bool, int?) ReadConstraints(AsnReader constraints)
    {
        bool isAuthority = constraints.Next(Asn1Tag.Boolean) && constraints.ReadBoolean();
        if (!constraints.HasData)
            return (isAuthority, null);
        return constraints.TryReadInt32(out int length) && length >= 0
            ? (isAuthority, length)
            : throw new InvalidDataException("its path length constraint is out of range");
    }

    private static IEnumerable<string> ReadPurposes(AsnReader list)
    {
        while (list.HasData)
            yield return list.ReadObjectIdentifier();
    }

    private ResourceReader ReadResources()
    {
        var reader = new ResourceReader();
        if (Extensions[Extensions.Addresses] is { } addresses)
            reader.ReadAddresses(addresses);
        if (Extensions[Extensions.Identifiers] is { } identifiers)
            reader.ReadIdentifiers(identifiers);
        return reader;
    }
}
