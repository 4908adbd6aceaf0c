using System.Formats.Asn1;

namespace Esp.Certificates;

/// <summary>The extensions of a certificate, a CRL or a CRL's entry (RFC 5280 4.2).</summary>
internal sealed class Extensions
{
    public const string KeyId = "2.5.29.14", KeyUsage = "2.5.29.15", AlternativeNames = "2.5.29.17",
        BasicConstraints = "2.5.29.19", Policies = "2.5.29.32", Purposes = "2.5.29.37",
        Addresses = "1.3.6.1.5.5.7.1.7", Identifiers = "1.3.6.1.5.5.7.1.8";

    private readonly Dictionary<string, (bool Critical, byte[] Value)> _all = [];

    public Extensions(AsnReader? list)
    {
        while (list is { HasData: true })
        {
            AsnReader extension = list.ReadSequence();
            string id = extension.ReadObjectIdentifier();
            bool critical = extension.Next(Asn1Tag.Boolean) && extension.ReadBoolean();
            if (!_all.TryAdd(id, (critical, extension.ReadOctetString())))
                throw new InvalidDataException($"extension {id} is there twice");
            extension.ThrowIfNotEmpty();
        }
    }

    public IEnumerable<string> Critical => _all.Where(each => each.Value.Critical).Select(each => each.Key);

    public byte[]? this[string id] => _all.GetValueOrDefault(id).Value;
}
