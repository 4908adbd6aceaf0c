using System.CommandLine;
using System.Text;
using System.Text.Json.Nodes;
using Esp.Certificates;
using Esp.Sap;

namespace Esp.Control;

/// <summary><c>esp group create</c>.</summary>
internal sealed class GroupCreate
{
    private readonly Argument<string> _name = GroupCommands.NameArgument("NAME", "Of the group");
    private readonly Argument<string> _address = new("ADDRESS") { Description = "Its multicast address" };

    private readonly Option<(string Name, Address? From)[]>
        _members = Symbols.List<(string, Address?)>("--member", "NAME", "A gateway that receives",
            "letters, digits, '.', '-' and '_'", text => GroupReader.IsName(text) ? (text, null) : null),
        _senders = Symbols.List<(string, Address?)>("--sender", "NAME=ADDRESS",
            "A gateway that may send too, with its unprotected address", "such as east=198.18.1.2",
            text => text.Split('=') is [var name, var from] && GroupReader.IsName(name)
                && Addresses.Parse(from) is { } address ? (name, address) : null);

    private readonly Option<string>
        _folder = Word("--out", "FOLDER", "Where to write the invitations; here by default"),
        _signer = Symbols.FileOption<string>("--signer", "A certificate or a secret PGP key; a new PGP key by default"),
        _signerKey = Symbols.FileOption<string>("--signer-key", "Its key; by default the .key file beside it"),
        _anchor = Symbols.FileOption<string>("--anchor", "With a certificate: the authority that members are to trust"),
        _announceTo = Word("--announce-to", "ADDRESS", "The SAP address; by default that of the group's scope"),
        _port = Word("--port", "NAME", "The unprotected port to announce on; the first by default"),
        _algorithm = Word("--algorithm", "NAME", $"{GroupKey.CipherNames}; the first by default"),
        _header = Word("--header", "NAME", "rfc2974 (default) or draft");

    private readonly Option<int?>
        _interval = Symbols.Number("--interval", "Seconds between announcements; 10 by default", 1, int.MaxValue),
        _overlap = Symbols.Number("--overlap", "Seconds for each stage of a rekey; 30 by default", 1, int.MaxValue),
        _rekey = Symbols.Number("--rekey", "Seconds between rekeys, or 0 for never; 3600 by default", 0, int.MaxValue),
        _timeout = Symbols.Number("--timeout", "Seconds that keys outlast the owner; 3600 by default", 1, int.MaxValue);

    public static Command Create(Option<bool> json) => new GroupCreate().Build(json);

    private static Option<string> Word(string name, string helpName, string description) =>
        new(name) { Description = description, HelpName = helpName };

    private Command Build(Option<bool> json)
    {
        var command = new Command("create", "Own and announce a new group, and write an invitation for each member")
        {
            _name, _address, _members, _senders, _folder, _signer, _signerKey, _anchor, _announceTo, _port, _algorithm,
            _header, _interval, _overlap, _rekey, _timeout, json,
        };
        command.Refuse(call => !call.Has(_members) && !call.Has(_senders), "Give at least one --member or --sender.");
        command.Refuse(call => (call.Has(_signerKey) || call.Has(_anchor)) && !call.Has(_signer),
            "--signer-key and --anchor need --signer.");
        var traffic = new TrafficOptions(command);
        (ApiOptions api, SecretOptions secrets) = (new(command), new(command, seals: true));
        command.SetAction(async (call, _) =>
        {
            GroupView group = traffic.AddTo(Read(call), call);
            using ApiClient client = api.Connect(call);
            await GroupCommands.RefuseIfThereAsync(client, group.Id!);
            Dictionary<string, Invitation> invitations = [];
            (string, Address?)[] members = [.. call.GetValue(_members) ?? [], .. call.GetValue(_senders) ?? []];
            foreach ((string member, Address? from) in members)
            {
                string path = Path.Join(call.GetValue(_folder), $"{group.Id}-{member}.p7m");
                if (!invitations.TryAdd(path, Invitation.To(group, member, from)))
                    throw new FailureException($"{member} is named twice; a --sender receives too");
            }
            group = group with { Members = [.. invitations.Values.Select(each => each.ForOwner())] };
            JsonNode reply = await GroupCommands.InviteAsync(secrets, call, invitations,
                () => client.SendAsync(HttpMethod.Put, $"groups/{group.Id}", Invitation.Json(group)));
            GroupCommands.Report(call.GetValue(json), reply,
                $"Announcing {group.Id} ({group.Address}) to {group.AnnounceTo}. At each member, run:"
                + GroupCommands.JoinLines(invitations), invitations.Keys);
        });
        return command;
    }

    private GroupView Read(ParseResult call)
    {
        string name = call.GetRequiredValue(_name);
        Address address = Addresses.Parse(call.GetRequiredValue(_address)) is { IsMulticast: true } parsed
            ? parsed
            : throw new FailureException("ADDRESS must be a multicast address, such as 239.192.0.1 or ff05::1:1");
        (string key, GroupTrustView? trust) = ReadSigner(call, name);
        return new GroupView
        {
            Id = name,
            Role = "owner",
            Address = $"{address}",
            AnnounceTo = call.GetValue(_announceTo) ?? $"{GroupSettings.UsualAnnounceTo(address)}",
            Trust = trust,
            PrivateKey = key,
            PublicKey = FailureException.Guard("cannot use the signer", () => SapKey.Read(key).PublicText),
            Port = call.GetValue(_port),
            Algorithm = call.GetValue(_algorithm),
            Header = call.GetValue(_header),
            IntervalSeconds = call.GetValue(_interval),
            OverlapSeconds = call.GetValue(_overlap),
            RekeySeconds = call.GetValue(_rekey),
            TimeoutSeconds = call.GetValue(_timeout),
        };
    }

    private (string Key, GroupTrustView? Trust) ReadSigner(ParseResult call, string name)
    {
        if (call.GetValue(_signer) is not { } path)
            return (SapKey.Generate(KeyFormat.Pgp, $"owner of {name}"), null);
        (SapKey signer, byte[] file) =
            WholeFile.Read(path, SapKey.MaxFileBytes, bytes => (SapKey.Read(bytes), bytes.ToArray()));
        if (signer.Format == KeyFormat.Pgp)
        {
            return call.GetValue(_anchor) is null
                ? (PgpKey.AsText(file), null)
                : throw new FailureException($"{path} is a PGP key, which members pin; leave out --anchor");
        }
        List<Certificate> chain = CertificateFiles.Certificates(path);
        string keyPath = call.GetValue(_signerKey) ?? (signer.HasPrivatePart ? path : CertificateFiles.KeyBeside(path));
        string anchor = call.GetValue(_anchor)
            ?? throw new FailureException($"{path} is a certificate; give --anchor too");
        return (Text([CertificateFiles.Leaf(chain)]) + WholeFile.Read(keyPath, SapKey.MaxFileBytes, SapKey.TextOf),
            new GroupTrustView(null, Text(CertificateFiles.Certificates(anchor)), Text(chain)));

        static string Text(List<Certificate> all) =>
            Encoding.ASCII.GetString(Pem.Write("CERTIFICATE", all.Select(each => each.Encoded)));
    }
}
