using System.CommandLine;

namespace Esp.Control;

/// <summary><c>esp connection create</c> and <c>esp connection import</c>.</summary>
internal static class ConnectionCommands
{
    private static readonly CipherInfo[] Ciphers =
        [CipherInfo.Of(Cipher.AesGcm16), CipherInfo.Of(Cipher.ChaCha20Poly1305), CipherInfo.Of(Cipher.AesCcm16)];

    public static Command Create(Option<bool> json) =>
        new("connection", "Set up a tunnel with one command at each end") { CreateEnd(json), Import(json) };

    private static Command CreateEnd(Option<bool> json)
    {
        var name = new Argument<string>("NAME") { Description = "Of the connection and its policy" };
        Argument<string> output = Symbols.FileArgument<string>("OUT", "The sealed bundle to write for the far end");
        Option<Prefix[]> local = Networks("--local", "this"), remote = Networks("--remote", "the far");
        Option<Address?> near = Gateway("--local-address", "This"), far = Gateway("--remote-address", "The far");
        string names = string.Join(", ", Ciphers.Select(each => each.Name));
        Option<int?> algorithm = Symbols.Value<int>("--algorithm", "NAME", $"{names}; the first by default",
            $"one of {names}", word => Array.FindIndex(Ciphers,
                each => each.Name.Equals(word, StringComparison.OrdinalIgnoreCase)) is >= 0 and var at ? at : null);
        var udp = new Option<bool>("--udp") { Description = "Send ESP in UDP, on port 4500" };
        var command = new Command("create", "Make fresh keys, install this end, and seal the other into a bundle")
        {
            name, output, local, remote, near, far, algorithm, udp, json,
        };
        (ApiOptions api, SecretOptions secrets) = (new(command), new(command, seals: true));
        command.SetAction(async (call, _) =>
        {
            CipherInfo cipher = Ciphers[call.GetValue(algorithm) ?? 0];
            var tunnel = new Tunnel(call.GetRequiredValue(name), cipher.Name, Esn: true, call.GetValue(udp),
                End(local, near), End(remote, far));
            string target = call.GetRequiredValue(output);
            // It may be the only copy of another tunnel's far end.
            if (FileStatus.Of(target) is { IsRegular: true } && !WholeFile.IsStandardOutput(target))
                throw new FailureException($"{target} exists already; name another file");
            using ApiClient client = api.Connect(call);
            await client.GetAsync("health");
            // The bundle first: keys that are installed can never be read again.
            WholeFile.Write(target, secrets.Seal(call, Tunnel.Format, tunnel.Mirrored()), replace: false);
            try
            {
                await InstallAsync(client, tunnel);
            }
            catch (ApiRefusalException) when (FileStatus.Of(target) is { IsRegular: true }
                && !WholeFile.IsStandardOutput(target))
            {
                File.Delete(target);
                throw;
            }
            Terminal.Report(target, call.GetValue(json), ReportOf(tunnel),
                $"Installed {tunnel}.\nAt the far end, run: esp connection import {target}");

            TunnelEnd End(Option<Prefix[]> networks, Option<Address?> address) => TunnelEnd.Fresh(
                [.. call.GetRequiredValue(networks).Select(each => $"{each}")], $"{call.GetValue(address)}", cipher);
        });
        return command;
    }

    private static Command Import(Option<bool> json)
    {
        Argument<string> input = Symbols.FileArgument<string>("IN", "What esp connection create has written");
        var name = new Option<string>("--name") { Description = "Another name for it here", HelpName = "NAME" };
        var dryRun = new Option<bool>("--dry-run") { Description = "Show the tunnel, and install nothing" };
        var command = new Command("import", "Install the far end of a tunnel") { input, name, dryRun, json };
        (ApiOptions api, SecretOptions secrets) = (new(command), new(command, seals: false));
        command.SetAction(async (call, _) =>
        {
            Tunnel tunnel = secrets.Open<Tunnel>(call, Tunnel.Format, call.GetRequiredValue(input));
            tunnel = tunnel with { Name = call.GetValue(name) ?? tunnel.Name };
            if (!call.GetValue(dryRun))
            {
                using ApiClient client = api.Connect(call);
                await InstallAsync(client, tunnel);
            }
            Console.WriteLine(call.GetValue(json) ? Terminal.Json(ReportOf(tunnel))
                : call.GetValue(dryRun) ? $"Would install {tunnel}."
                : $"Installed {tunnel}. Delete the bundle now.");
        });
        return command;
    }

    private static Option<Prefix[]> Networks(string name, string whose)
    {
        Option<Prefix[]> option = Symbols.List<Prefix>(name, "PREFIX", $"The networks behind {whose} gateway",
            "a prefix without host bits",
            text => Addresses.ParsePrefix(text) is { } prefix && prefix == prefix.Network ? prefix : null);
        option.Required = true;
        return option;
    }

    private static Option<Address?> Gateway(string name, string which)
    {
        Option<Address?> option = Symbols.Value(
            name, "ADDRESS", $"{which} gateway's unprotected address", "an IP address", text => Addresses.Parse(text));
        option.Required = true;
        return option;
    }

    private static async Task InstallAsync(ApiClient client, Tunnel tunnel)
    {
        try
        {
            await client.TransactAsync(tunnel.ToTransaction());
        }
        catch (ApiRefusalException refusal) when (refusal.Status == StatusCodes.Status412PreconditionFailed)
        {
            throw new ApiRefusalException(
                refusal.Status, $"the gateway has a connection \"{SafeText.Show(tunnel.Name)}\" already");
        }
    }

    private static object ReportOf(Tunnel tunnel) => new
    {
        Ok = true,
        Connection = tunnel.Name,
        Local = tunnel.Local.Networks,
        Remote = tunnel.Remote.Networks,
        LocalAddress = tunnel.Local.Address,
        RemoteAddress = tunnel.Remote.Address,
        InboundSpi = Output.Spi(tunnel.Local.Spi),
        OutboundSpi = Output.Spi(tunnel.Remote.Spi),
    };
}
