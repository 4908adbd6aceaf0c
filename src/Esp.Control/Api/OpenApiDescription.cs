using System.ComponentModel;
using System.Reflection;
using System.Text.Json.Nodes;
using System.Text.Json.Serialization.Metadata;
using Microsoft.AspNetCore.OpenApi;
using Microsoft.OpenApi;

namespace Esp.Control;

/// <summary>Tells the OpenAPI generator what it cannot see in the views' types.</summary>
internal static class OpenApiDescription
{
    private const string Introduction = """
        An IPsec ESP gateway. Reach it on its Unix socket, or over mutual TLS:

            curl --unix-socket /run/esp/api.sock http://esp/v1/sas

        Bodies have the shapes of the configuration file. Success means that packets already use the change.
        Errors are RFC 9457 problem details, and change nothing. No reply holds a key.
        """;

    public static void Configure(OpenApiOptions options)
    {
        options.CreateSchemaReferenceId = SchemaName;
        options.AddDocumentTransformer((document, _, _) =>
        {
            document.Info = new OpenApiInfo { Title = "esp", Version = "v1", Description = Introduction };
            document.Servers = [];
            return Task.CompletedTask;
        });
        options.AddOperationTransformer((operation, _, _) =>
        {
            foreach (OpenApiParameter parameter in operation.Parameters?.OfType<OpenApiParameter>() ?? [])
                parameter.Name = Output.Json.PropertyNamingPolicy!.ConvertName(parameter.Name!);
            // Bound as text, so that a wrong one gets a problem that names it.
            if (operation.Parameters?.FirstOrDefault(parameter => parameter.Name == "limit") is OpenApiParameter limit)
                limit.Schema = new OpenApiSchema { Type = JsonSchemaType.Integer };
            return Task.CompletedTask;
        });
        options.AddSchemaTransformer((schema, context, _) =>
        {
            Describe(schema, context.JsonTypeInfo.Type, context.JsonPropertyInfo);
            return Task.CompletedTask;
        });
    }

    public static T Refuses<T>(this T endpoint, params int[] statuses) where T : IEndpointConventionBuilder =>
        endpoint.WithMetadata([.. statuses.Select(status =>
            new ProducesResponseTypeMetadata(status, typeof(ProblemView), [Refusals.MediaType]))]);

    public static RouteHandlerBuilder Takes<TBody>(this RouteHandlerBuilder endpoint) => endpoint
        .Accepts(typeof(TBody), "application/json")
        .Refuses(StatusCodes.Status400BadRequest, StatusCodes.Status413PayloadTooLarge);

    private static string? SchemaName(JsonTypeInfo info) => info.Type switch
    {
        _ when info.Kind != JsonTypeInfoKind.Object => null,
        { } type when type == typeof(ProblemView) => "ProblemDetails",
        _ => OpenApiOptions.CreateDefaultSchemaReferenceId(info)?.Replace("View", ""),
    };

    private static void Describe(OpenApiSchema schema, Type type, JsonPropertyInfo? property)
    {
        type = Nullable.GetUnderlyingType(type) ?? type;
        if (Array.Find(Words.All, converter => converter.Type == type) is IVocabulary words)
            (schema.Type, schema.Enum) = (JsonSchemaType.String, [.. words.Names.Select(name => (JsonNode)name)]);
        else if (type == typeof(NumberOrText))
            schema.Type = JsonSchemaType.Integer | JsonSchemaType.String;
        else if (type == typeof(NumberOrText[]))
            schema.Items = new OpenApiSchema { Type = JsonSchemaType.Integer | JsonSchemaType.String };

        if (property?.AttributeProvider is not MemberInfo member)
            return;
        schema.ReadOnly = member.IsDefined(typeof(ReadOnlyAttribute));
        schema.WriteOnly = member.IsDefined(typeof(PasswordPropertyTextAttribute));
    }
}
