namespace Esp.Sap;

/// <summary>A body under hybrid encryption: section 3.3.3 of the draft.</summary>
/// <param name="Format">That of the recipient's key.</param>
/// <param name="Header">The encrypted session key: PGP packets, or a ContentInfo without its content.</param>
/// <param name="Ciphertext">The payload under that key.</param>
internal sealed record Privacy(KeyFormat Format, ReadOnlyMemory<byte> Header, ReadOnlyMemory<byte> Ciphertext)
{
    public static bool CouldBegin(byte first) => Subheader.TypeOf(first) is 1 or 2;

    /// <summary>Null where no privacy header fits, so that the encryption can only be symmetric.</summary>
    public static Privacy? Of(SapPacket packet)
    {
        if (!packet.IsEncrypted || packet.Body.Span is not [var first, > 0 and var words, ..] || !CouldBegin(first)
            || 4 * words > packet.Body.Length || Subheader.Content(packet.Body[..(4 * words)], 2) is not { } header)
        {
            return null;
        }
        bool isPgp = Subheader.TypeOf(first) == 1;
        return (isPgp ? PgpPackets.AreWhole(header.Span) : header.Span is [0x30, ..])
            ? new Privacy(isPgp ? KeyFormat.Pgp : KeyFormat.Cms, header, packet.Body[(4 * words)..])
            : null;
    }

    public byte[] Encode() =>
    [
        .. Subheader.Frame("privacy", Format == KeyFormat.Pgp ? 1 : 2,
            [(byte)Subheader.Words(2 + Header.Length), .. Header.Span]),
        .. Ciphertext.Span,
    ];

    /// <summary>For each key that can decrypt it, one of its <see cref="SapKey.Ids"/>. No cryptography.</summary>
    public List<string> RecipientIds() =>
        Format == KeyFormat.Pgp ? PgpEnvelopes.RecipientIds(Header) : CmsEnvelopes.RecipientIds(Header);
}
