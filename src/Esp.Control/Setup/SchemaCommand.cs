using System.CommandLine;

namespace Esp.Control;

/// <summary><c>esp schema</c>. Tests hold the schema to what the readers accept.</summary>
internal static class SchemaCommand
{
    public static Command Create()
    {
        var command = new Command("schema", "Print the configuration's JSON Schema, for editors");
        command.SetAction(_ =>
        {
            using Stream schema = typeof(SchemaCommand).Assembly.GetManifestResourceStream("esp.schema.json")!;
            using Stream output = Console.OpenStandardOutput();
            schema.CopyTo(output);
        });
        return command;
    }
}
