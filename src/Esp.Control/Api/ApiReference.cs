namespace Esp.Control;

/// <summary>Swagger UI over the OpenAPI document, from files that its assembly holds. It is only for reading.</summary>
internal static class ApiReference
{
    public const string Folder = "docs", Description = "/openapi/v1.json";

    /// <summary>The browser itself then refuses to load anything from elsewhere.</summary>
    public const string ContentPolicy =
        "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'; frame-ancestors 'none'";

    public static void Use(WebApplication api)
    {
        api.Use((context, next) =>
        {
            // A browser that was given a client certificate to read this shows it for any site's forms too.
            if (!HttpMethods.IsGet(context.Request.Method)
                && context.Request.Headers["Sec-Fetch-Site"] is ["cross-site" or "same-site"])
            {
                throw new RefusalException(StatusCodes.Status403Forbidden, "", "another site's page may only read");
            }
            if (context.Request.Path.StartsWithSegments($"/{Folder}"))
                context.Response.Headers.ContentSecurityPolicy = ContentPolicy;
            return next(context);
        });
        api.UseSwaggerUI(page =>
        {
            (page.RoutePrefix, page.DocumentTitle) = (Folder, "esp API");
            page.SwaggerEndpoint(Description, "v1");
            page.SupportedSubmitMethods();
            page.EnableDeepLinking();
        });
    }
}
