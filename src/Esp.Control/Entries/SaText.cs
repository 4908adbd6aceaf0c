using System.Security.Cryptography;
using System.Text.Json;
using System.Text.Json.Nodes;
using System.Text.Json.Serialization;

namespace Esp.Control;

/// <summary>Puts an SA that no request has spelled out. Its keys never become strings, which nobody can wipe.</summary>
internal static class SaText
{
    /// <param name="sa">Gives all but the keys themselves.</param>
    /// <exception cref="RefusalException">It is not a valid SA.</exception>
    public static Sa Put(Batch batch, Sa sa, ReadOnlySpan<byte> keyAndSalt, ReadOnlySpan<byte> integrityKey)
    {
        JsonNode text = JsonSerializer.SerializeToNode(
            SaView.From(sa, default) with { Owner = null, Counters = null, Engine = null }, Output.Json)!;
        using var cipher = new Digits(keyAndSalt);
        using var integrity = new Digits(integrityKey);
        if (!keyAndSalt.IsEmpty)
            text["encryption"]!["key"] = JsonValue.Create(cipher);
        if (!integrityKey.IsEmpty && text["integrity"] is { } algorithm)
            algorithm["key"] = JsonValue.Create(integrity);
        return (Sa)batch.Put(EntryKind.Sa, sa.Id, text);
    }

    [JsonConverter(typeof(Writer))]
    internal sealed class Digits : IDisposable
    {
        private readonly byte[] _utf8;

        public Digits(ReadOnlySpan<byte> key)
        {
            _utf8 = GC.AllocateArray<byte>(2 * key.Length, pinned: true);
            Convert.TryToHexStringLower(key, _utf8, out _);
        }

        public void Dispose() => CryptographicOperations.ZeroMemory(_utf8);

        internal sealed class Writer : JsonConverter<Digits>
        {
            public override Digits Read(ref Utf8JsonReader reader, Type type, JsonSerializerOptions options) =>
                throw new NotSupportedException("Input goes through Document, which reports its problems.");

            public override void Write(Utf8JsonWriter writer, Digits value, JsonSerializerOptions options) =>
                writer.WriteStringValue(value._utf8);
        }
    }
}
