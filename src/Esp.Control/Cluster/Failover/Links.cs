namespace Esp.Control;

/// <summary>Whether the ports that have service addresses are up.</summary>
internal static class Links
{
    private const string InterfaceArgument = "iface=";

    /// <summary>Null if all are.</summary>
    public static async Task<string?> FaultAsync(
        DataplaneClient dataplane, IReadOnlyList<Port> ports, ServiceGroups groups)
    {
        PortStatus[] status = await dataplane.GetAsync<PortStatus>(Request.GetPorts);
        return groups.All.SelectMany(group => group.Addresses).Select(own => ports[own.Port]).Distinct()
            .Where(port => !status[port.Index].LinkUp || IsDownInKernel(port))
            .Select(port => $"the link of the port \"{SafeText.Show(port.Name)}\" is down").FirstOrDefault();
    }

    /// <summary>DPDK's drivers over a kernel interface call their link up for as long as the port is started.</summary>
    private static bool IsDownInKernel(Port port)
    {
        if (Array.Find(port.Device.Split(','), each => each.StartsWith(InterfaceArgument, StringComparison.Ordinal))
            is not { } argument)
            return false;
        try
        {
            return File.ReadAllText($"/sys/class/net/{argument[InterfaceArgument.Length..]}/operstate").Trim()
                is not ("up" or "unknown");
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            // That sysfs may be another namespace's.
            return false;
        }
    }
}
