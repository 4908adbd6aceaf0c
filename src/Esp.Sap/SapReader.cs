namespace Esp.Sap;

/// <summary>Who has signed a packet.</summary>
/// <param name="Key">Its signature is right.</param>
/// <param name="IsKnown">False if the key came with the packet, so that it proves only who made which.</param>
internal sealed record Signer(SapKey Key, bool IsKnown);

/// <summary>Verifies and opens packets with the keys that a listener has.</summary>
internal sealed record SapReader(Legacy Legacy)
{
    /// <summary>Of signers, and with their private parts, of recipients.</summary>
    public IReadOnlyList<SapKey> Keys { get; init; } = [];

    /// <summary>They are tried in turn (draft 2.4.2).</summary>
    public IReadOnlyList<SymmetricKey> Secrets { get; init; } = [];

    /// <summary>Null if it is not signed, or by a key that is not at hand. A wrong signature is refused.</summary>
    public Signer? Verify(SapPacket packet, DateTimeOffset now)
    {
        if (packet.Authentication is not { Format: not null } header)
            return null;
        string id = header.SignerId();
        SapKey? known = Keys.FirstOrDefault(key => key.Ids.Contains(id));
        if ((known ?? header.Certificate()) is not { } signer)
            return null;
        signer.Verify(packet, Legacy, now);
        return new Signer(signer, known is not null);
    }

    /// <summary>Null if it is encrypted, and not for any of the keys.</summary>
    public Payload? Open(SapPacket packet)
    {
        if (!packet.IsEncrypted)
            return Payload.Decode(packet.Body, packet.IsCompressed);
        // First, since another sender's symmetric ciphertext can look like a privacy header.
        if (Secrets.Select(secret => secret.TryOpen(packet, Legacy)).OfType<Payload>().FirstOrDefault() is { } open)
            return open;
        if (Privacy.Of(packet) is not { } privacy)
            return null;
        List<string> ids = privacy.RecipientIds();
        SapKey? recipient = Keys.FirstOrDefault(key => key.HasPrivatePart && ids.Any(key.Ids.Contains));
        return recipient is null ? null : Payload.Decode(recipient.Decrypt(privacy, Legacy), packet.IsCompressed);
    }
}
