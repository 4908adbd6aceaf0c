using System.Globalization;
using System.Text.Json;
using System.Text.Json.Serialization;

namespace Esp.Control;

/// <summary>How values are written in replies, events and reports.</summary>
internal static class Output
{
    public const string EventStream = "text/event-stream";

    public static readonly JsonSerializerOptions Json = Configure(new JsonSerializerOptions());

    public static JsonSerializerOptions Configure(JsonSerializerOptions options)
    {
        options.PropertyNamingPolicy = JsonNamingPolicy.CamelCase;
        options.DefaultIgnoreCondition = JsonIgnoreCondition.WhenWritingNull;
        options.NumberHandling = JsonNumberHandling.Strict;
        options.Encoder = new VisibleJsonEncoder();
        foreach (JsonConverter words in Words.All)
            options.Converters.Add(words);
        return options;
    }

    public static string Time(long unixNanoseconds) => DateTime.UnixEpoch
        .AddTicks(unixNanoseconds / TimeSpan.NanosecondsPerTick)
        .ToString(AuditEvent.TimeFormat, CultureInfo.InvariantCulture);

    public static string Spi(uint spi) => $"0x{spi:x8}";

    public static string? Name(in Name name) => name[0] == 0 ? null : name.ToString();

    public static string? Address(Address address) => address.IsNone ? null : address.ToString();

    public static NumberOrText Range(int first, int last) => first == last ? new(first) : new($"{first}-{last}");
}

/// <summary>A value that is written as a number where it is one, and otherwise as a word or a range.</summary>
[JsonConverter(typeof(Writer))]
internal sealed record NumberOrText(object Value)
{
    internal sealed class Writer : JsonConverter<NumberOrText>
    {
        public override NumberOrText Read(ref Utf8JsonReader reader, Type type, JsonSerializerOptions options) =>
            throw new NotSupportedException("Input goes through Document, which reports its problems.");

        public override void Write(Utf8JsonWriter writer, NumberOrText value, JsonSerializerOptions options) =>
            JsonSerializer.Serialize(writer, value.Value, options);
    }
}
