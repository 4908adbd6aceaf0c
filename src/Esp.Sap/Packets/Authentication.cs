namespace Esp.Sap;

/// <summary>The authentication header: section 3.2 of the draft, or RFC 2974 8.</summary>
/// <param name="Format">Null for one that is not known, which then signs nothing.</param>
/// <param name="HasCertificate">The draft's types 3 and 4. RFC 2974 does not say.</param>
/// <param name="Content">PGP packets, or a ContentInfo.</param>
internal sealed record Authentication(KeyFormat? Format, bool HasCertificate, ReadOnlyMemory<byte> Content)
{
    public static Authentication Parse(ReadOnlyMemory<byte> header, Dialect dialect)
    {
        bool isDraft = dialect == Dialect.Draft;
        int? type = Subheader.TypeOf(header.Span[0]) - (isDraft ? 1 : 0);
        if (type is null or < 0 || type > (isDraft ? 3 : 1))
            return new Authentication(null, false, header);
        ReadOnlyMemory<byte> content = Subheader.Content(header, isDraft ? 2 : 1)
            ?? throw new InvalidDataException("its authentication header has wrong padding");
        return new Authentication(type % 2 == 0 ? KeyFormat.Pgp : KeyFormat.Cms, type >= 2, content);
    }

    public byte[] Encode(Dialect dialect)
    {
        if (Format is null)
            return Content.ToArray();
        int type = Format == KeyFormat.Pgp ? 0 : 1;
        if (dialect == Dialect.Rfc2974)
            return Subheader.Frame("authentication", type, Content.Span);
        int signature = Format == KeyFormat.Pgp ? PgpPackets.FirstLength(Content.Span) ?? 0 : 0;
        return Subheader.Frame("authentication", type + (HasCertificate ? 3 : 1),
            [(byte)Subheader.Words(signature), .. Content.Span]);
    }

    /// <summary>One of the <see cref="SapKey.Ids"/> of the key that it claims to be from. No cryptography.</summary>
    public string SignerId() => Format switch
    {
        KeyFormat.Pgp => PgpSignatures.SignerId(Content),
        KeyFormat.Cms => CmsSignatures.SignerId(Content),
        _ => throw new InvalidDataException("its authentication header is of an unknown kind"),
    };

    /// <summary>The signer's key, if the header brings it along. Nothing vouches for it.</summary>
    public SapKey? Certificate() => Format switch
    {
        KeyFormat.Pgp => PgpSignatures.Certificate(Content),
        KeyFormat.Cms => CmsSignatures.Certificate(Content),
        _ => null,
    };
}
