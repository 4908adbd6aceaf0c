namespace Esp.Control;

/// <summary>The text that <c>esp init</c> writes.</summary>
internal static class FirstConfiguration
{
    /// <summary>One core: isolated if any is, and near the cards if any is.</summary>
    public static int[] SuggestCores(Machine machine, IEnumerable<PortPlan> ports)
    {
        int[] isolated = machine.IsolatedCpus;
        int[] near = [.. ports.Select(port => port.Nic.Pci?.Node).OfType<int>().SelectMany(machine.CpusOfNode)];
        return [machine.AllowedCpus.Union(isolated).DefaultIfEmpty(0)
            .MaxBy(cpu => (near.Contains(cpu), isolated.Contains(cpu), cpu))];
    }

    public static string Text(PortPlan lan, PortPlan wan, int[] cores) => $$"""
        // An esp gateway, as esp init has set it up. After a change, esp check tells whether the file is valid, and
        // esp doctor whether the machine is ready for it.
        {
          // For an editor's help with every field: esp schema > esp.schema.json, beside this file.
          "$schema": "esp.schema.json",

          // Holds the counters that must outlast a restart, and all that is added through the API.
          "stateDirectory": "/var/lib/esp",
          "api": { "listen": ["unix:/run/esp/api.sock"] },

          // One worker polls on each of these cores.
          "dataplane": { "cores": [{{string.Join(", ", cores)}}] },

          // Clear text passes on the protected side, and ESP on the unprotected one. The addresses are the gateway's
          // alone, so the kernel must not have them too.
          "ports": [
        {{Port(lan)}},
        {{Port(wan)}}
          ],

          // The ports' own networks need no route. One looks like { "to": "0.0.0.0/0", "via": "198.18.1.2" }.
          "routes": [{{string.Join(',', [.. Routes(lan), .. Routes(wan)])}}
          ],

          // What matches no policy is dropped. Once the gateway runs, esp connection create makes a tunnel with fresh
          // keys. Or keep policies and SAs here, and let no stranger read this file.
          "policies": [],
          "sas": []
        }

        """;

    private static string Port(PortPlan port)
    {
        string how = port.IsDirect
            ? $"{SafeText.Escape(port.Nic.Name ?? "A card")}, driven by DPDK."
            : "Through the kernel, which works anywhere but is slow."
                + (port.Nic.Pci is { } card ? $" For full speed, make the device \"{card.Address}\"." : "");
        string device = Terminal.Json(port.Device);
        string addresses = string.Join(", ", port.Addresses.Select(own => $"\"{own}\""));
        return $$"""
                // {{how}}
                { "name": "{{port.Name}}", "side": "{{Words.Sides[port.Side]}}", "device": {{device}},
                  "addresses": [{{addresses}}], "mtu": {{Math.Min(port.Nic.Mtu, PortSpec.MaxMtu)}} }
            """;
    }

    private static IEnumerable<string> Routes(PortPlan port) => port.Routes.Select(route =>
        $"\n    {{ \"to\": \"{route.To}\", {(route.Via.IsUnspecified ? "" : $"\"via\": \"{route.Via}\", ")}"
        + $"\"port\": \"{port.Name}\" }}");
}
