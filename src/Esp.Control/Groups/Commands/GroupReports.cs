using System.CommandLine;
using System.Text.Json;
using System.Text.Json.Nodes;

namespace Esp.Control;

/// <summary><c>esp group list</c> and <c>esp group show</c>.</summary>
internal static class GroupReports
{
    public static GroupView Read(JsonNode group) => group.Deserialize<GroupView>(Output.Json)!;

    public static Command List(Option<bool> json)
    {
        var command = new Command("list", "Show each group that the gateway owns or has joined") { json };
        var api = new ApiOptions(command);
        command.SetAction(async (call, _) =>
        {
            using ApiClient client = api.Connect(call);
            List<JsonNode> groups = await client.ListAsync("groups").ToListAsync(CancellationToken.None);
            if (call.GetValue(json))
            {
                Terminal.WriteJson(new { Ok = true, Items = groups });
                return;
            }
            var table = new TextTable("ID", "ROLE", "ADDRESS", "STATE", "SPI", new("SENDER") { IsNumber = true },
                new("MEMBERS") { IsNumber = true, IsRare = true }, new("EXPIRES") { Spare = 1 },
                new("PROBLEM") { IsRare = true });
            foreach (GroupView group in groups.Select(Read))
            {
                table.Add(group.Id, group.Role, group.Address, group.State,
                    group.Sas!.FirstOrDefault(sa => sa.Use == "current")?.Spi, group.SenderId, group.Members?.Length,
                    Time(group.Expires), group.Problem ?? (group.Sas is [] ? group.LastRefusal : null));
            }
            table.Write();
        });
        return command;
    }

    public static Command Show(Option<bool> json)
    {
        Argument<string> name = GroupCommands.NameArgument("NAME", "Of the group");
        var command = new Command("show", "Show one group, with its SAs and members") { name, json };
        var api = new ApiOptions(command);
        command.SetAction(async (call, _) =>
        {
            using ApiClient client = api.Connect(call);
            JsonNode reply = await client.GetAsync($"groups/{call.GetValue(name)}");
            GroupCommands.Report(call.GetValue(json), reply, string.Join('\n', Lines(Read(reply))
                .Where(line => !string.IsNullOrEmpty(line.Text))
                    .Select(line => $"{line.Name,-11}{SafeText.Escape(line.Text!)}")));
        });
        return command;
    }

    private static string? Time(DateTime? time) => time is null ? null : $"{time:s}Z";

    private static IEnumerable<(string Name, string? Text)> Lines(GroupView group) =>
    [
        ("Group", $"{group.Id}, {group.Address}, as its {group.Role}"),
        ("State", group.State),
        ("Problem", group.Problem),
        ("Announced", $"to {group.AnnounceTo}"
            + (group.Port is null ? "" : $" on {group.Port}, every {group.IntervalSeconds} s")),
        ("Rekeyed", group.RekeySeconds switch { null => null, 0 => "on demand", var seconds => $"every {seconds} s" }),
        ("Receives", group.Sources is [] ? "nothing" : $"from {string.Join(", ", group.Sources!)}"),
        ("Sends", group.Send is [] ? "nothing"
            : $"from {string.Join(", ", group.Send!)}" + (group.SenderId is { } own ? $", as sender {own}" : "")),
        ("Signer", group.Signer),
        ("Key pair", group.KeyPair),
        ("Expires", Time(group.Expires)),
        ("Refused", group.LastRefusal is null ? null
            : $"{Terminal.Counted(group.Refusals ?? 0, "packet")}; the last {group.LastRefusal}"),
        .. group.Sas!.Select(sa => ("SA", $"{sa.Spi}, {sa.Algorithm}, {sa.Use}")),
        .. (group.Members ?? []).Select(member =>
            ("Member", member.Name + (member.SenderId is { } id ? $", sender {id} from {member.SendsFrom}" : ""))),
    ];
}
