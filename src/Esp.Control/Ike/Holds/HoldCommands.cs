using System.CommandLine;
using System.Text.Json;
using System.Text.Json.Nodes;

namespace Esp.Control;

/// <summary><c>esp hold</c>.</summary>
internal static class HoldCommands
{
    private static readonly Noun Noun = new("hold", "hold", "ike/holds", "Selectors that stay closed after IKE's use")
    {
        Columns =
        [
            .. Nouns.Policy.Columns.Where(each => each.Column.Heading is not ("ACTION" or "CONNECTION" or "OWNER"))
                .Select(each => (each.Column, (Func<JsonNode, object?>)(hold => each.Cell(hold["policy"]!)))),
            (new("PEER") { Spare = 1 }, hold => hold["peer"]),
        ],
        Filters = ["peer"],
        Flags = [],
    };

    public static Command Create(Option<bool> json) =>
        new(Noun.Name, Noun.Description) { Noun.ListCommand(json), Release(json) };

    private static Command Release(Option<bool> json)
    {
        var ids = new Argument<string[]>("ID") { Description = "As list shows it" };
        var peer = new Option<string>("--peer") { Description = "All that count for this peer", HelpName = "NAME" };
        var all = new Option<bool>("--all") { Description = "Every hold" };
        var command = new Command("release", "Let other policies decide again, even a bypass") { ids, peer, all, json };
        var api = new ApiOptions(command);
        command.Refuse(call => ((bool[])[call.GetResult(ids)?.Tokens.Count > 0, call.Has(peer), call.Has(all)])
            .Count(isGiven => isGiven) != 1, "Give ids, or --peer, or --all.");
        command.SetAction(async (call, _) =>
        {
            using ApiClient client = api.Connect(call);
            var request = new ReleaseRequest(
                call.GetValue(ids) is [_, ..] named ? named : null, call.GetValue(peer), call.GetValue(all));
            int released = (int)(await client.SendAsync(HttpMethod.Post, $"{Noun.Route}/release",
                JsonSerializer.SerializeToNode(request, Output.Json)))!["released"]!;
            Console.WriteLine(call.GetValue(json) ? Terminal.Json(new { Ok = true, Released = released })
                : $"Released {Terminal.Counted(released, "hold")}.");
        });
        return command;
    }
}
