using System.Security.Cryptography;

namespace Esp.Control;

/// <summary>Reads a request's JSON.</summary>
internal static class RequestBody
{
    public const int MaxBytes = 32 << 20;

    /// <summary>The document has a root; a body that is not JSON is refused.</summary>
    public static async Task<Document> ReadAsync(HttpRequest request)
    {
        // One byte to spare, so that a body of the announced length ends without growing the buffer.
        byte[] bytes = new byte[request.ContentLength is <= MaxBytes and { } announced ? announced + 1 : 4096];
        int length = 0;
        for (int read; (read = await request.Body.ReadAsync(bytes.AsMemory(length))) > 0;)
        {
            if ((length += read) < bytes.Length)
                continue;
            byte[] larger = new byte[2 * length];
            bytes.CopyTo(larger, 0);
            CryptographicOperations.ZeroMemory(bytes);
            bytes = larger;
        }
        var document = new Document(bytes.AsMemory(0, length));
        if (document.Root is null)
            document.Dispose();
        document.RefuseIfFaulty(StatusCodes.Status400BadRequest);
        return document;
    }

    public static void RefuseIfFaulty(this Document document, int status)
    {
        if (document.ProblemCount > 0)
            throw new RefusalException(status, document.Problems);
    }
}
