using System.CommandLine;
using System.Security.Cryptography;
using System.Text.Json;
using System.Text.Json.Nodes;

namespace Esp.Control;

/// <summary><c>esp group</c>.</summary>
internal static class GroupCommands
{
    public static Command Create(Option<bool> json) => new("group", "Multicast groups that key themselves")
    {
        GroupCreate.Create(json), Invite(json), Join(json), GroupReports.List(json), GroupReports.Show(json),
        Rekey(json), Delete(json),
    };

    public static Argument<string> NameArgument(string name, string description) => new(name)
    {
        Description = description,
        Validators =
        {
            result =>
            {
                if (result.Tokens.Any(token => !GroupReader.IsName(token.Value)))
                    result.AddError($"{name} {GroupReader.NameRule}.");
            },
        },
    };

    public static async Task RefuseIfThereAsync(ApiClient client, string name)
    {
        try
        {
            await client.GetAsync($"groups/{name}");
        }
        catch (ApiRefusalException refusal) when (refusal.Status == StatusCodes.Status404NotFound)
        {
            return;
        }
        throw new FailureException($"the gateway has a group \"{name}\" already");
    }

    /// <summary>The files come first, as the gateway never has their keys. They go again if it refuses.</summary>
    public static async Task<JsonNode> InviteAsync(
        SecretOptions secrets, ParseResult call, Dictionary<string, Invitation> invitations,
        Func<Task<JsonNode?>> request)
    {
        if (invitations.Keys.FirstOrDefault(Path.Exists) is { } taken)
            throw new FailureException($"{taken} exists already");
        List<string> written = [];
        bool isSent = false;
        try
        {
            FailureException.Guard("cannot seal", () => secrets.Use(call, all =>
            {
                foreach ((string path, Invitation invitation) in invitations)
                {
                    byte[] content = JsonSerializer.SerializeToUtf8Bytes(invitation);
                    WholeFile.Write(path, Invitation.Format.Seal(content, all), replace: false);
                    CryptographicOperations.ZeroMemory(content);
                    written.Add(path);
                }
                return isSent = true;
            }));
            return (await request())!;
        }
        catch (FailureException failure) when (!isSent || failure is ApiRefusalException)
        {
            written.ForEach(File.Delete);
            throw;
        }
    }

    public static string JoinLines(Dictionary<string, Invitation> invitations) =>
        string.Concat(invitations.Select(each =>
        $"\n  esp group join {each.Key}{(each.Value.SendsFrom is null ? "" : " --send PREFIX")}"));

    public static void Report(bool json, JsonNode? group, string text, IEnumerable<string>? invitations = null) =>
        Console.WriteLine(json ? Terminal.Json(new { Ok = true, Group = group, Invitations = invitations }) : text);

    private static Command Invite(Option<bool> json)
    {
        Argument<string> name = NameArgument("NAME", "Of the group");
        Argument<string> member = NameArgument("MEMBER", "Of the new member");
        Argument<string> output = Symbols.FileArgument<string>("OUT", "The sealed invitation to write");
        Option<Address?> from =
            Symbols.Value("--sends-from", "ADDRESS", "Its gateway's unprotected address, if it may send",
            "an IP address", text => Addresses.Parse(text));
        var command = new Command("invite", "At the owner: add a member") { name, member, output, from, json };
        (ApiOptions api, SecretOptions secrets) = (new(command), new(command, seals: true));
        command.SetAction(async (call, _) =>
        {
            using ApiClient client = api.Connect(call);
            (string route, string who) = ($"groups/{call.GetValue(name)}", call.GetRequiredValue(member));
            GroupView group = GroupReports.Read(await client.GetAsync(route));
            if (group.Members?.Any(each => each.Name == who) != false)
                throw new FailureException(group.Members is null ? "only the owner invites" : $"{who} is a member");
            var invitation = Invitation.To(group, who, call.GetValue(from));
            Dictionary<string, Invitation> files = new() { [call.GetRequiredValue(output)] = invitation };
            JsonNode body = Invitation.Json(invitation.ForOwner());
            JsonNode reply = await InviteAsync(secrets, call, files,
                () => client.SendAsync(HttpMethod.Put, $"{route}/members/{who}", body));
            Report(call.GetValue(json), reply, $"Invited {invitation}. At that gateway, run:{JoinLines(files)}",
                files.Keys);
        });
        return command;
    }

    private static Command Join(Option<bool> json)
    {
        Argument<string> input = Symbols.FileArgument<string>("IN", "The invitation from the group's owner");
        var name = new Option<string>("--name") { Description = "Another name for the group here", HelpName = "NAME" };
        var command = new Command("join", "Become a member of a group") { input, name, json };
        var traffic = new TrafficOptions(command);
        (ApiOptions api, SecretOptions secrets) = (new(command), new(command, seals: false));
        command.SetAction(async (call, _) =>
        {
            Invitation invitation = secrets.Open<Invitation>(call, Invitation.Format, call.GetRequiredValue(input));
            string id = call.GetValue(name) ?? invitation.Group;
            if (!GroupReader.IsName(id))
                throw new FailureException($"the group's name {GroupReader.NameRule}");
            GroupView group = traffic.AddTo(invitation.ForMember(), call);
            if (group.Send is not null && invitation.SendsFrom is null)
                Terminal.Warn("warning: this invitation is to receive only; nothing is sent until the owner allows it");
            using ApiClient client = api.Connect(call);
            await RefuseIfThereAsync(client, id);
            JsonNode reply = (await client.SendAsync(HttpMethod.Put, $"groups/{id}", Invitation.Json(group)))!;
            Report(call.GetValue(json), reply, $"Joined {id} ({reply["address"]}). The keys come with the owner's next "
                + $"announcement: see esp group show {id}. Delete the invitation now.");
        });
        return command;
    }

    private static Command Rekey(Option<bool> json)
    {
        Argument<string> name = NameArgument("NAME", "Of the group");
        var excluded = new Option<string[]>("--exclude") { Description = "Shut this member out", HelpName = "MEMBER" };
        var keyPair = new Option<bool>("--key-pair") { Description = "Roll the key pair too, as --exclude does" };
        var command = new Command("rekey", "At the owner: move the group to a new key, with no loss")
        {
            name, excluded, keyPair, json,
        };
        var api = new ApiOptions(command);
        command.SetAction(async (call, _) =>
        {
            using ApiClient client = api.Connect(call);
            string route = $"groups/{call.GetValue(name)}";
            string[] leaving = [.. (call.GetValue(excluded) ?? []).SelectMany(list => list.Split(',')).Distinct()];
            JsonNode? reply = await client.GetAsync(route);
            if (GroupReports.Read(reply).Members is { } members
                && leaving.Except(members.Select(member => member.Name)).FirstOrDefault() is { } stranger)
            {
                throw new FailureException($"the group has no member \"{SafeText.Show(stranger)}\"");
            }
            foreach (string member in leaving)
                reply = await client.SendAsync(HttpMethod.Delete, $"{route}/members/{Uri.EscapeDataString(member)}");
            if (leaving.Length == 0)
                reply = await client.SendAsync(HttpMethod.Post, $"{route}/rekey?keyPair={call.GetValue(keyPair)}");
            GroupView group = GroupReports.Read(reply!);
            Report(call.GetValue(json), reply, $"Announcing the SA {group.Sas![^1].Spi}"
                + (leaving.Length > 0 ? $" to all but {string.Join(", ", leaving)}" : "")
                + $". Senders change to it in {group.OverlapSeconds} s.");
        });
        return command;
    }

    private static Command Delete(Option<bool> json)
    {
        Argument<string> name = NameArgument("NAME", "Of the group");
        var command = new Command("delete", "Leave a group, or as its owner, end it for all") { name, json };
        var api = new ApiOptions(command);
        command.SetAction(async (call, _) =>
        {
            using ApiClient client = api.Connect(call);
            await client.SendAsync(HttpMethod.Delete, $"groups/{call.GetValue(name)}");
            Report(call.GetValue(json), null, $"Deleted {call.GetValue(name)}, with its policies and SAs.");
        });
        return command;
    }
}
