using System.CommandLine;
using System.Text.Json.Nodes;

namespace Esp.Control;

/// <summary><c>esp cluster</c>. <c>init</c> and <c>join</c> work on a stopped gateway; the rest use REST.</summary>
internal static class ClusterCommands
{
    public static Command Create(Option<string> config, Option<bool> json) =>
        new("cluster", "Several gateways that share their entries and cover for each other")
        {
            Enroll(new("init", "Found a cluster with this stopped gateway's entries and counters") { config, json },
                config, json, Enrollment.FoundAsync, census => $"The cluster has {census}. Take sas, policies, routes "
                    + "and neighbors out of the file, start the gateway, and add a service group."),
            Enroll(new("join", "Make this stopped gateway a node of the cluster") { config, json },
                config, json, Enrollment.JoinAsync, census => $"Joined the cluster, which has {census}."),
            Client(new("status", "Show the nodes and the service groups"), json, (api, _) => api.GetAsync("cluster")!,
                WriteStatus),
            ForNode("drain", "Hand a node's service groups over, and keep it from taking any", json,
                "is drained, and holds nothing"),
            ForNode("resume", "Let a drained node take service groups again", json, "may hold service groups again"),
            Delete("remove", "Forget a node that is down", "NODE", "nodes", json),
            new Command("service-group", "Addresses and SAs that move between nodes together")
            {
                SetGroup(json),
                Delete("delete", "Delete a service group", "NAME", "service-groups", json),
            },
        };

    private static Command Enroll(Command command, Option<string> config, Option<bool> json,
        Func<string, Task<Census>> enroll, Func<Census, string> line)
    {
        command.SetAction(async (call, _) =>
        {
            Census census = await enroll(call.GetRequiredValue(config));
            Console.WriteLine(call.GetValue(json) ? Terminal.Json(new { Ok = true, Counts = census }) : line(census));
        });
        return command;
    }

    private static Command Client(Command command, Option<bool> json,
        Func<ApiClient, ParseResult, Task<JsonNode?>> ask, Action<JsonNode> write)
    {
        command.Add(json);
        var api = new ApiOptions(command);
        command.SetAction(async (call, _) =>
        {
            using ApiClient client = api.Connect(call);
            JsonObject reply = (await ask(client, call))?.AsObject() ?? [];
            reply.Insert(0, "ok", true);
            if (call.GetValue(json))
                Terminal.WriteJson(reply);
            else
                write(reply);
        });
        return command;
    }

    private static Argument<string> NameArgument(string name, string description, bool required = true) => new(name)
    {
        Description = description,
        Arity = required ? ArgumentArity.ExactlyOne : ArgumentArity.ZeroOrOne,
        Validators =
        {
            result =>
            {
                if (result.Tokens is [var token] && ClusterSettings.FaultOfName(token.Value) is { } fault)
                    result.AddError($"{name} {fault}.");
            },
        },
    };

    private static Command ForNode(string verb, string description, Option<bool> json, string outcome)
    {
        Argument<string> node = NameArgument("NODE", "By default the one that is asked", required: false);
        return Client(new(verb, description) { node }, json, async (api, call) => await api.SendAsync(HttpMethod.Post,
            $"cluster/nodes/{call.GetValue(node) ?? (string?)(await api.GetAsync("cluster"))["node"]}/{verb}"),
            reply => Console.WriteLine(SafeText.Escape($"{reply["name"]} {outcome}.")));
    }

    private static Command Delete(string verb, string description, string noun, string route, Option<bool> json)
    {
        Argument<string> name = NameArgument(noun, "Its name");
        return Client(new(verb, description) { name }, json,
            (api, call) => api.SendAsync(HttpMethod.Delete, $"cluster/{route}/{call.GetValue(name)}"), _ => { });
    }

    private static Command SetGroup(Option<bool> json)
    {
        Argument<string> name = NameArgument("NAME", "Its name");
        var addresses = new Argument<string[]>("ADDRESS")
        {
            Description = "On both sides: where peers send ESP, and the hosts' router",
            Arity = ArgumentArity.OneOrMore,
        };
        var connections = new Option<string[]>("--connection")
        {
            Description = "Its SAs belong here, whatever their addresses; may be repeated",
            HelpName = "NAME",
        };
        var isDefault = new Option<bool>("--default") { Description = "It takes the SAs that belong to no other" };
        return Client(new("set", "Add or replace a service group") { name, addresses, connections, isDefault }, json,
            (api, call) => api.SendAsync(HttpMethod.Put, $"cluster/service-groups/{call.GetValue(name)}", new JsonObject
            {
                ["addresses"] = List(call.GetValue(addresses)),
                ["connections"] = List(call.GetValue(connections)),
                ["default"] = call.GetValue(isDefault),
            }),
            reply => Console.WriteLine(SafeText.Escape($"{reply["id"]} is held by {reply["holder"] ?? "no node"}.")));

        static JsonArray List(string[]? items) => [.. (items ?? []).Select(item => (JsonNode)item)];
    }

    private static void WriteStatus(JsonNode status)
    {
        var nodes = new TextTable("NODE", "STATE", "HOLDS", new Column("FAULT") { IsRare = true });
        foreach (JsonNode? node in status["nodes"]!.AsArray())
            nodes.Add(node!["name"], node["state"], Joined(node["serviceGroups"]), node["fault"]);
        nodes.Write();
        Console.WriteLine();
        var groups = new TextTable("SERVICE-GROUP", "HOLDER", "DEFAULT", "ADDRESSES");
        foreach (JsonNode? group in status["serviceGroups"]!.AsArray())
        {
            string isDefault = (bool)group!["default"]! ? "yes" : "no";
            groups.Add(group["id"], group["holder"], isDefault, Joined(group["addresses"]));
        }
        groups.Write();
        if ((int)status["unassignedSas"]! is > 0 and int count)
            Terminal.Warn($"warning: no service group has {Terminal.Counted(count, "SA")}, which no node uses");
        if (status["etcdFault"] is { } fault)
            Terminal.Warn(SafeText.Escape($"warning: this may be stale, as {status["node"]} cannot reach {fault}"));

        static string Joined(JsonNode? list) => string.Join(',', list!.AsArray());
    }
}
