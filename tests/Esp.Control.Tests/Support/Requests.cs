namespace Esp.Control.Tests;

internal static class Requests
{
    /// <summary>Labels the body as curl -d does, and checks that the reply holds no key.</summary>
    public static async Task<Reply> AskAsync(
        this HttpClient http, string method, string path, object? body = null, string? header = null)
    {
        using var request = new HttpRequestMessage(new HttpMethod(method), path);
        if (body is not null)
            request.Content = new StringContent(body.ToString()!, null, "application/x-www-form-urlencoded");
        if (header?.Split(": ") is [var name, var value])
            request.Headers.TryAddWithoutValidation(name, value);
        using HttpResponseMessage response = await http.SendAsync(request, Cancel);
        string text = await response.Content.ReadAsStringAsync(Cancel);
        HoldsNoKey(text);
        return new Reply((int)response.StatusCode, text, response.Content.Headers.ContentType?.MediaType)
        {
            Tag = response.Headers.ETag?.Tag,
            RetryAfter = response.Headers.RetryAfter?.Delta,
        };
    }

    /// <summary>Puts an entry under its own id, which must succeed.</summary>
    public static async Task<Reply> PutAsync(this HttpClient http, string kind, JsonNode entry)
    {
        Reply reply = await http.AskAsync("PUT", $"{kind}/{entry["id"]}", entry);
        Assert.True(reply.Status is 200 or 201, reply.Text);
        return reply;
    }

    /// <summary>Some fields of each entry, with blanks between them.</summary>
    public static async Task<string[]> ListAsync(this HttpClient http, string kind, params string[] fields) =>
        [.. (await http.AskAsync("GET", kind)).Body["items"]!.AsArray()
            .Select(item => string.Join(' ', fields.Prepend("id").Select(field => item![field])))];
}
