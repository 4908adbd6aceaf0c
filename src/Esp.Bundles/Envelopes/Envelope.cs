using System.Formats.Asn1;

namespace Esp.Bundles;

/// <summary>A CMS EnvelopedData (RFC 2630 6.1), read from BER and written as DER.</summary>
/// <param name="Recipients">Those of RFC 3211; other kinds are passed over.</param>
/// <param name="Encryption">Of the content.</param>
/// <param name="Ciphertext">Its chunks, joined.</param>
/// <param name="Covered">The encoded fields that precede the unprotected attributes.</param>
/// <param name="Mac">See <see cref="EnvelopeMac"/>.</param>
internal sealed record Envelope(IReadOnlyList<Recipient> Recipients, Cbc Encryption, byte[] Ciphertext,
    IReadOnlyList<ReadOnlyMemory<byte>> Covered, byte[]? Mac)
{
    private const string Data = "1.2.840.113549.1.7.1", EnvelopedData = "1.2.840.113549.1.7.3";

    // RFC 5652 6.1: the version for any message with a password recipient.
    private const int Version = 3;

    public static Envelope Read(ReadOnlyMemory<byte> file)
    {
        if (file.Span is not [0x30, ..])
            throw new InvalidDataException("it is not a CMS message in DER or BER");
        try
        {
            Ber.CheckNesting(file.Span);
            var outer = new AsnReader(file, AsnEncodingRules.BER);
            AsnReader message = outer.ReadSequence();
            if (message.ReadObjectIdentifier() is not EnvelopedData and var type)
                throw new InvalidDataException($"its CMS content type is {type}, and not EnvelopedData");
            AsnReader content = message.ReadSequence(Ber.Tag(0));
            Envelope envelope = ReadFields(content.ReadSequence());
            content.ThrowIfNotEmpty();
            message.ThrowIfNotEmpty();
            return outer.HasData ? throw new InvalidDataException("other data follows the CMS message") : envelope;
        }
        catch (AsnContentException error)
        {
            throw new InvalidDataException("it is damaged, cut off or not a CMS message", error);
        }
    }

    public static byte[] Write(IEnumerable<Recipient> recipients, Cbc encryption, byte[] ciphertext, byte[] contentKey)
    {
        ReadOnlyMemory<byte>[] covered =
        [
            Encode(field => field.WriteInteger(Version)),
            Encode(field => WriteRecipients(field, recipients)),
            Encode(field => WriteContent(field, encryption, ciphertext), ciphertext.Length),
        ];
        return Encode(writer =>
        {
            using AsnWriter.Scope message = writer.PushSequence();
            writer.WriteObjectIdentifier(EnvelopedData);
            using AsnWriter.Scope content = writer.PushSequence(Ber.Tag(0));
            using AsnWriter.Scope fields = writer.PushSequence();
            foreach (ReadOnlyMemory<byte> field in covered)
                writer.WriteEncodedValue(field.Span);
            EnvelopeMac.Write(writer, EnvelopeMac.Compute(contentKey, covered));
        }, covered.Sum(field => field.Length));
    }

    private static Envelope ReadFields(AsnReader fields)
    {
        List<ReadOnlyMemory<byte>> covered = [];
        if (!Cover().TryReadInt32(out int version) || version is < 0 or > 4)
            throw new InvalidDataException("its EnvelopedData has an unknown version");

        // The originator's certificates play no part with a password.
        if (fields.Next(Ber.Tag(0)))
            Cover();
        List<Recipient> recipients = ReadRecipients(Cover().ReadSetOf());

        AsnReader content = Cover().ReadSequence();
        content.ReadObjectIdentifier();
        Cbc encryption = Cbc.Read(content);
        byte[] ciphertext = content.HasData
            ? content.ReadOctetString(Ber.Tag(0))
            : throw new InvalidDataException("its content is detached");
        content.ThrowIfNotEmpty();
        if (ciphertext.Length == 0 || ciphertext.Length % encryption.Cipher.BlockBytes != 0)
            throw new InvalidDataException("its content is not a whole number of cipher blocks");

        byte[]? mac = fields.HasData ? EnvelopeMac.Read(fields) : null;
        fields.ThrowIfNotEmpty();
        return new Envelope(recipients, encryption, ciphertext, covered, mac);

        AsnReader Cover()
        {
            covered.Add(fields.ReadEncodedValue());
            return new AsnReader(covered[^1], AsnEncodingRules.BER);
        }
    }

    private static List<Recipient> ReadRecipients(AsnReader set)
    {
        List<Recipient> recipients = [];
        for (int count = 1; set.HasData; count++)
        {
            if (count > Bundle.MaxRecipients)
                throw new InvalidDataException($"it has more than {Bundle.MaxRecipients} recipients");
            if (set.Next(Recipient.Tag))
                recipients.Add(Recipient.Read(set));
            else
                set.ReadEncodedValue();
        }
        return recipients;
    }

    private static void WriteRecipients(AsnWriter writer, IEnumerable<Recipient> recipients)
    {
        using AsnWriter.Scope set = writer.PushSetOf();
        foreach (Recipient recipient in recipients)
            recipient.Write(writer);
    }

    private static void WriteContent(AsnWriter writer, Cbc encryption, byte[] ciphertext)
    {
        using AsnWriter.Scope content = writer.PushSequence();
        writer.WriteObjectIdentifier(Data);
        encryption.Write(writer);
        writer.WriteOctetString(ciphertext, Ber.Tag(0));
    }

    private static byte[] Encode(Action<AsnWriter> write, int bulk = 0)
    {
        var writer = new AsnWriter(AsnEncodingRules.DER, bulk + 1024);
        write(writer);
        return writer.Encode();
    }
}
