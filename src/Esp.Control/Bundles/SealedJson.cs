using System.CommandLine;
using System.Security.Cryptography;
using System.Text.Json;
using Esp.Bundles;

namespace Esp.Control;

/// <summary>A record as JSON in a typed bundle, under the secrets that a command was given.</summary>
internal static class SealedJson
{
    public static byte[] Seal<T>(this SecretOptions secrets, ParseResult call, TypedBundle format, T value)
    {
        byte[] content = JsonSerializer.SerializeToUtf8Bytes(value);
        try
        {
            return FailureException.Guard("cannot seal", () => secrets.Use(call, all => format.Seal(content, all)));
        }
        finally
        {
            CryptographicOperations.ZeroMemory(content);
        }
    }

    public static T Open<T>(this SecretOptions secrets, ParseResult call, TypedBundle format, string path) =>
        WholeFile.Read(path, Bundle.MaxFileBytes, file =>
        {
            byte[] content = secrets.Use(call, one => format.Open(file, one[0])).Bytes;
            try
            {
                return JsonSerializer.Deserialize<T>(content, JsonSerializerOptions.Strict)
                    ?? throw new JsonException();
            }
            catch (JsonException)
            {
                throw new InvalidDataException($"its content is not that of an esp {format.Kind}");
            }
            finally
            {
                CryptographicOperations.ZeroMemory(content);
            }
        }, "open");
}
