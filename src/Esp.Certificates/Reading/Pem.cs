using System.Formats.Asn1;
using System.Security.Cryptography;
using System.Text;

namespace Esp.Certificates;

/// <summary>Takes the DER out of a file. No message quotes the file, because it may hold a private key.</summary>
internal static class Pem
{
    public const int MaxFileBytes = 16 << 20, MaxItems = 1024;

    private const string Begin = "-----BEGIN ";

    /// <summary>The blocks whose label ends in <paramref name="label"/>; or the file itself, if it is DER.</summary>
    public static List<byte[]> Items(byte[] file, string label)
    {
        if (file.Length > MaxFileBytes)
            throw new InvalidDataException($"it is larger than {MaxFileBytes >> 20} MiB");

        // DER comes first: a certificate may carry the PEM text of another in one of its fields.
        bool startsAsDer = file is [0x30, ..];
        if (startsAsDer && AsnDecoder.TryReadEncodedValue(file, AsnEncodingRules.DER, out _, out _, out _, out int end)
            && (end == file.Length || file[1] >= 0x80))
        {
            return [file];
        }

        using var reader = new StreamReader(new MemoryStream(file), Encoding.UTF8);
        List<byte[]> items = [];

        // Block by block, since a search of the whole text would pass over a damaged one in silence.
        foreach (string rest in reader.ReadToEnd().Replace("\0", "").Split(Begin).Skip(1))
        {
            string block = Begin + rest.Replace('\uFEFF', '\n');
            if (!rest.Split("-----", 2)[0].EndsWith(label, StringComparison.Ordinal))
                continue;
            if (!PemEncoding.TryFind(block, out PemFields fields))
                throw new InvalidDataException($"its {label} block number {items.Count + 1} is damaged or cut off");
            if (items.Count == MaxItems)
                throw new InvalidDataException($"it has more than {MaxItems} blocks");
            items.Add(Convert.FromBase64String(block[fields.Base64Data]));
        }
        return items.Count > 0 ? items : throw new InvalidDataException(
            startsAsDer ? "it is damaged or cut-off DER" : $"it is neither DER nor PEM with a {label} block");
    }

    public static byte[] Write(string label, IEnumerable<ReadOnlyMemory<byte>> items) =>
        Encoding.ASCII.GetBytes(string.Concat(items.Select(der => PemEncoding.WriteString(label, der.Span) + "\n")));
}
