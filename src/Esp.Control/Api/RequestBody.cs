using System.IO.Pipelines;
using System.Runtime.InteropServices;
using System.Security.Cryptography;

namespace Esp.Control;

/// <summary>Reads a request's JSON.</summary>
internal static class RequestBody
{
    public const int MaxBytes = 32 << 20;

    /// <summary>The document has a root; a body that is not JSON is refused.</summary>
    public static async Task<Document> ReadAsync(HttpRequest request)
    {
        byte[] bytes = [];
        int length = 0;
        for (bool isWhole = false; !isWhole;)
        {
            ReadResult read = await request.BodyReader.ReadAsync();
            if (length + read.Buffer.Length > bytes.Length)
                bytes = Enlarged(bytes, length + read.Buffer.Length, request.ContentLength);
            foreach (ReadOnlyMemory<byte> piece in read.Buffer)
            {
                piece.CopyTo(bytes.AsMemory(length));
                length += piece.Length;

                // The server's buffers go back to a pool as they are, and a body may hold keys.
                CryptographicOperations.ZeroMemory(MemoryMarshal.AsMemory(piece).Span);
            }
            request.BodyReader.AdvanceTo(read.Buffer.End);
            isWhole = read.IsCompleted;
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

    /// <summary>The room follows what has come, because announcing a length costs a client nothing.</summary>
    private static byte[] Enlarged(byte[] bytes, long needed, long? announced)
    {
        byte[] larger = new byte[Math.Max(needed, Math.Min(4 * needed, announced ?? MaxBytes))];
        bytes.CopyTo(larger, 0);
        CryptographicOperations.ZeroMemory(bytes);
        return larger;
    }
}
