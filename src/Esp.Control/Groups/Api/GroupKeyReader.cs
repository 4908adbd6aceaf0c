using System.Net;
using System.Text;
using System.Text.Json;
using Esp.Certificates;
using Esp.Sap;

namespace Esp.Control;

/// <summary>
/// Reads a group's keys and certificates. Each key is tried once, so that one that cannot do its job is refused now.
/// What is public is written anew, so that no private key that was pasted beside it can come back in a reply.
/// </summary>
internal sealed class GroupKeyReader(Legacy legacy)
{
    private const int MaxPinned = 16, MaxRanges = 256;

    public KeyText? Private(Field field, bool signs) => Read(field, text =>
    {
        var key = new KeyText(text);
        if (!key.Key.HasPrivatePart)
            throw new InvalidDataException("it has no private part");
        if (signs)
            key.Key.Sign(new SapPacket(Dialect.Rfc2974, IPAddress.Any, 1), withCertificate: false, new(legacy));
        else
            key.Key.Decrypt(key.Key.Encrypt([0], new(legacy)), legacy);
        return key;
    });

    public KeyText? Recipient(Field? field) => Read(field, text =>
    {
        KeyText key = Public(text);
        key.Key.Encrypt([0], new(legacy)).Encode();
        return key;
    });

    public static GroupTrust Trust(Field? field, Address group)
    {
        if (field?.Object("pgpKeys", "authorities", "certificates", "crls") is not { } trust)
            return GroupTrust.None;
        return new GroupTrust([.. (trust["pgpKeys"]?.List(MaxPinned) ?? []).Select(Pinned).OfType<PinnedKey>()],
            Read(trust["authorities"], Certificates), Read(trust["certificates"], Certificates),
            Read(trust["crls"], text => Encoding.ASCII.GetString(Pem.Write(RevocationList.PemLabel,
                RevocationList.ReadAll(Encoding.UTF8.GetBytes(text)).Select(crl => crl.Encoded)))));

        PinnedKey? Pinned(Field item)
        {
            Members pinned = item.Object("publicKey", "ranges");
            KeyText? key = Read(pinned.Required("publicKey"), text => Public(text) is { Key.Format: KeyFormat.Pgp } pgp
                ? pgp
                : throw new InvalidDataException("it is a certificate, which belongs in authorities"));
            Prefix[] ranges = [.. pinned["ranges"]?.OneOrMore(MaxRanges).Select(range => range.Network() ?? default)
                ?? [new Prefix(group, group.Bits)]];
            return key is null ? null : new PinnedKey(key, ranges);
        }
    }

    private static string Certificates(string text) => Encoding.ASCII.GetString(
        Pem.Write("CERTIFICATE", Certificate.ReadAll(Encoding.UTF8.GetBytes(text)).Select(each => each.Encoded)));

    private static KeyText Public(string text) => SapKey.Read(text) is { HasPrivatePart: false } key
        ? new KeyText(key.PublicText)
        : throw new InvalidDataException("it has a private part, which should stay with its holder");

    private static T? Read<T>(Field? field, Func<string, T> parse) where T : class
    {
        try
        {
            return field is null ? null
                : field.Kind == JsonTokenType.String ? parse(Encoding.UTF8.GetString(field.Content()))
                : throw new InvalidDataException("it must be a string, with \\n between its lines");
        }
        catch (InvalidDataException error)
        {
            field!.Refuse($"cannot be used: {error.Message}");
            return null;
        }
    }
}
