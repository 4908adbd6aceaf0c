using System.Security.Cryptography.X509Certificates;
using System.Text;
using Esp.Certificates;
using Esp.Sap;

namespace Esp.Control;

/// <summary>A PGP key, and the groups for which it may speak.</summary>
internal sealed record PinnedKey(KeyText PublicKey, Prefix[] Ranges);

/// <summary>A signer that may speak for a group, until then.</summary>
internal sealed record Speaker(string Fingerprint, DateTimeOffset NotAfter);

/// <summary>Whose signature counts. The texts are PEM.</summary>
/// <param name="Certificates">Of signers whose packets lack theirs, and of the authorities between.</param>
internal sealed record GroupTrust(PinnedKey[] PgpKeys, string? Authorities, string? Certificates, string? Crls)
{
    public static readonly GroupTrust None = new([], null, null, null);

    private List<Certificate> Anchors => field ??= ReadAll(Authorities, Certificate.ReadAll);

    private List<Certificate> Others => field ??= ReadAll(Certificates, Certificate.ReadAll);

    private List<RevocationList> Revocations => field ??= ReadAll(Crls, RevocationList.ReadAll);

    private List<SapKey> Signers => field ??=
        [.. Others.Concat(Anchors).Select(each => CmsKey.FromCertificate(each.Encoded.ToArray()))];

    /// <exception cref="InvalidDataException">It is not signed by one who may speak for the group.</exception>
    public Speaker Vouch(SapPacket packet, Address group, Legacy legacy, DateTimeOffset now)
    {
        Authentication header = packet.Authentication ?? throw new InvalidDataException("it is not signed");
        string id = header.SignerId();
        // A certificate that comes along may be a renewed one. A PGP key that does means nothing.
        SapKey key = (header.Format == KeyFormat.Pgp
            ? PgpKeys.Select(pinned => pinned.PublicKey.Key).FirstOrDefault(each => each.Ids.Contains(id))
            : Authorities is null ? null : header.Certificate() ?? Signers.Find(each => each.Ids.Contains(id)))
            ?? throw new InvalidDataException("its signer is not trusted");
        key.Verify(packet, legacy, now);
        return Admit(key, group, now);
    }

    /// <exception cref="InvalidDataException">This key may not speak for the group.</exception>
    public Speaker Admit(SapKey key, Address group, DateTimeOffset now)
    {
        if (key is not CmsKey { Encoded: var encoded })
        {
            return PgpKeys.Any(pinned => pinned.PublicKey.Key.Fingerprint == key.Fingerprint
                && pinned.Ranges.Any(range => range.Contains(group)))
                ? new Speaker(key.Fingerprint, DateTimeOffset.MaxValue)
                : throw new InvalidDataException($"its signer's PGP key is not pinned to a range that holds {group}");
        }
        var leaf = Certificate.Read(encoded);
        Verdict verdict = PathValidator.Validate(leaf, Others, Anchors, Revocations, now);
        string? fault = !verdict.IsValid ? verdict.Reason
            : !verdict.Holder.Resources.Contains(group) ? $"{leaf} has no block that covers {group}"
            : verdict.Holder.Role == Role.Monitor ? $"{leaf} is a monitor, which may only read"
            : !leaf.Allows(X509KeyUsageFlags.DigitalSignature) ? $"the key usage of {leaf} lacks digitalSignature"
            : null;
        return fault is null
            ? new Speaker(key.Fingerprint, verdict.Holder!.NotAfter)
            : throw new InvalidDataException($"its signer may not speak for the group: {fault}");
    }

    private static List<T> ReadAll<T>(string? pem, Func<byte[], List<T>> read) =>
        pem is null ? [] : read(Encoding.ASCII.GetBytes(pem));
}
