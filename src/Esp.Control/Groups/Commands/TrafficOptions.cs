using System.CommandLine;

namespace Esp.Control;

/// <summary>The options that say which traffic a group carries at this gateway.</summary>
internal sealed class TrafficOptions
{
    private readonly Option<Prefix[]>
        _send = Networks("--send", "The networks behind this gateway that send to the group"),
        _sources = Networks("--sources", "The hosts from which to receive it; all by default");

    private readonly Option<bool> _sendOnly = new("--send-only") { Description = "Do not receive the group" };

    private readonly Option<int?> _priority =
        Symbols.Number("--priority", $"Of its policies; {GroupSettings.DefaultPriority} by default", 0, int.MaxValue);

    /// <summary>Adds the options to the command.</summary>
    public TrafficOptions(Command command)
    {
        foreach (Option option in (Option[])[_send, _sources, _sendOnly, _priority])
            command.Add(option);
        command.Refuse(call =>
            call.Has(_sources) && call.Has(_sendOnly), "Give --sources or --send-only, and not both.");
    }

    public GroupView AddTo(GroupView group, ParseResult call) => group with
    {
        Send = Texts(call.GetValue(_send)),
        Sources = call.GetValue(_sendOnly) ? [] : Texts(call.GetValue(_sources)),
        Priority = call.GetValue(_priority),
    };

    private static string[]? Texts(Prefix[]? prefixes) =>
        prefixes is [_, ..] ? [.. prefixes.Select(each => $"{each}")] : null;

    private static Option<Prefix[]> Networks(string name, string description) =>
        Symbols.List<Prefix>(name, "PREFIX", description, "a prefix without host bits",
            text => Addresses.ParsePrefix(text) is { } prefix && prefix == prefix.Network ? prefix : null);
}
