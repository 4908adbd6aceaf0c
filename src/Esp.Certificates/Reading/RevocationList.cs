using System.Collections.Concurrent;
using System.Formats.Asn1;

namespace Esp.Certificates;

/// <summary>A CRL (RFC 5280 5) that has been read. Any thread may use it.</summary>
internal sealed class RevocationList
{
    public const string PemLabel = "X509 CRL";

    private readonly Signed _signed;
    private readonly HashSet<string> _serials = [];
    private readonly ConcurrentDictionary<string, bool> _signers = [];

    private RevocationList(byte[] encoded)
    {
        Encoded = encoded;
        _signed = new Signed(encoded);
        AsnReader body = Der.Sequence(_signed.Body);
        if (body.Next(Asn1Tag.Integer) && body.ReadInteger() != 1)
            throw new InvalidDataException("the CRL has an unknown version");
        _signed.ReadAlgorithm(body);
        Issuer = new DistinguishedName(body.ReadEncodedValue());
        ThisUpdate = body.ReadTime();
        if (body.Next(Asn1Tag.UtcTime) || body.Next(Asn1Tag.GeneralizedTime))
            NextUpdate = body.ReadTime();
        AsnReader? entries = body.Next(Asn1Tag.Sequence) ? body.ReadSequence() : null;
        while (entries is { HasData: true })
        {
            AsnReader entry = entries.ReadSequence();
            _serials.Add(entry.ReadSerial());
            entry.ReadTime();
            RefuseCritical(entry.HasData ? entry.ReadSequence() : null);
            entry.ThrowIfNotEmpty();
        }
        RefuseCritical(body.Optional(0)?.ReadSequence());
        body.ThrowIfNotEmpty();
    }

    public ReadOnlyMemory<byte> Encoded { get; }

    public DistinguishedName Issuer { get; }

    public DateTimeOffset ThisUpdate { get; }

    public DateTimeOffset? NextUpdate { get; }

    public IReadOnlySet<string> Serials => _serials;

    /// <exception cref="InvalidDataException">With a message of one line.</exception>
    public static RevocationList Read(byte[] der) => Der.Guard("the CRL", () => new RevocationList([.. der]));

    /// <summary>The CRLs of a PEM or DER file; at least one.</summary>
    public static List<RevocationList> ReadAll(byte[] file) => [.. Pem.Items(file, PemLabel).Select(Read)];

    /// <summary>A yes is remembered, so that a long list is not hashed again for every client.</summary>
    public bool IsSignedBy(Certificate issuer)
    {
        string key = Convert.ToBase64String(issuer.PublicKey.Span);
        return _signers.ContainsKey(key) || (_signed.Fault(issuer) is null && _signers.GetOrAdd(key, true));
    }

    // RFC 5280 5.2, 5.3: the critical extensions mark delta, partial and indirect lists, whose silence proves nothing.
    private static void RefuseCritical(AsnReader? extensions)
    {
        if (extensions is not null && new Extensions(extensions).Critical.FirstOrDefault() is { } id)
            throw new InvalidDataException($"the CRL has the critical extension {id}; only complete CRLs are taken");
    }
}
