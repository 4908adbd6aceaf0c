using System.ComponentModel;
using Esp.Certificates;
using Microsoft.AspNetCore.WebUtilities;

namespace Esp.Control;

[Description("RFC 9457 problem details.")]
internal sealed record ProblemView(
    string Type, string Title, int Status, string Detail,
    [property: Description("The first field at fault.")] string? Field = null,
    [property: Description("Every fault, up to 100.")] IReadOnlyList<Problem>? Errors = null,
    [property: Description("The quota or limit that the request would exceed.")] string? Quota = null);

/// <summary>Ends a request with problem details.</summary>
internal sealed class RefusalException(int status, IReadOnlyList<Problem> problems) : Exception(problems[0].ToString())
{
    public RefusalException(int status, string field, string cause) : this(status, [new Problem(field, null, cause)])
    {
    }

    public int Status => status;

    public IReadOnlyList<Problem> Problems => problems;

    /// <summary>The name of the quota or limit that refuses it, if one does.</summary>
    public string? Quota { get; init; }

    public long? RetryAfterSeconds { get; init; }
}

/// <summary>Stands before all routes, and turns every kind of "no" into problem details.</summary>
internal sealed class Refusals(Gateway gateway)
{
    public const string MediaType = "application/problem+json";

    public async Task HandleAsync(HttpContext context, RequestDelegate next)
    {
        // Every body is JSON, whatever curl -d calls it.
        context.Request.ContentType = "application/json";
        HttpResponse response = context.Response;
        TenantPorts? tenant = null;
        try
        {
            Caller caller = context.Caller();
            tenant = gateway.Reader.For(caller.Grant).Tenant;
            if (caller.Role == Role.Monitor && !HttpMethods.IsGet(context.Request.Method))
                throw new RefusalException(StatusCodes.Status403Forbidden, "", "a monitor may only read");
            if (!gateway.IsReady)
                throw new FailureException("the gateway is starting or stopping");
            // A stream of events lasts, and has a quota of its own.
            bool isStream = HttpMethods.IsGet(context.Request.Method)
                && context.Request.Path.StartsWithSegments("/v1/events", StringComparison.OrdinalIgnoreCase);
            await gateway.Quotas.ServeAsync(
                isStream ? null : caller.Grant, () => next(context), context.RequestAborted);
            if (!response.HasStarted && response.StatusCode >= StatusCodes.Status400BadRequest)
                await WriteAsync(response, response.StatusCode, "no such route or method; see /openapi/v1.json");
        }
        catch (Exception error) when (!response.HasStarted && !context.RequestAborted.IsCancellationRequested)
        {
            await (error switch
            {
                RefusalException refusal => WriteAsync(response, refusal.Status, refusal.Message, refusal),
                FailureException failure => WriteAsync(response, StatusOf(failure), failure.Message,
                    shown: tenant?.Describe(failure)),
                BadHttpRequestException { StatusCode: StatusCodes.Status413PayloadTooLarge } bad =>
                    WriteAsync(response, bad.StatusCode, $"the body is larger than {RequestBody.MaxBytes >> 20} MiB"),
                BadHttpRequestException bad => WriteAsync(response, bad.StatusCode, "the request is broken"),
                _ => WriteBugAsync(response, error),
            });
        }
    }

    private static int StatusOf(FailureException failure) => failure is StoreFailureException
        ? StatusCodes.Status507InsufficientStorage
        : StatusCodes.Status503ServiceUnavailable;

    private Task WriteBugAsync(HttpResponse response, Exception error)
    {
        // Not its message, which could quote the request.
        Terminal.Warn($"a request failed with {error.GetType()}\n{error.StackTrace}");
        return WriteAsync(response, StatusCodes.Status500InternalServerError, "a fault in esp; see its output");
    }

    /// <param name="shown">What the client reads in the place of the detail, which only the audit log then has.</param>
    private Task WriteAsync(
        HttpResponse response, int status, string detail, RefusalException? refusal = null, string? shown = null)
    {
        response.StatusCode = status;
        if (refusal?.RetryAfterSeconds is { } seconds)
            response.Headers.RetryAfter = $"{seconds}";
        HttpRequest request = response.HttpContext.Request;
        // Polls during an outage are nobody's doing, and would fill the log.
        if (status != StatusCodes.Status503ServiceUnavailable || !HttpMethods.IsGet(request.Method))
        {
            string route = string.Join('/', (request.Path.Value ?? "").Split('/', 5).Select(SafeText.Show));
            gateway.Log.Refused(
                response.HttpContext.Identity(), $"{SafeText.Show(request.Method)} {route}", status, detail);
        }
        string? field = refusal?.Problems[0].Field is { Length: > 0 } path ? path : null;
        var view = new ProblemView("about:blank", ReasonPhrases.GetReasonPhrase(status), status, shown ?? detail, field,
            refusal?.Problems, refusal?.Quota);
        return response.WriteAsJsonAsync(view, Output.Json, MediaType);
    }
}
