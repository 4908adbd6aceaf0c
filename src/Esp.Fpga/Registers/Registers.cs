namespace Esp.Fpga;

internal static class Registers
{
    private const string Socket = "unix:";

    /// <summary>Takes a PCI address, or <c>unix:PATH</c> for the simulated card.</summary>
    public static IRegisters Open(string place) => place.StartsWith(Socket, StringComparison.Ordinal)
        ? new SimulatedRegisters(place[Socket.Length..])
        : PciRegisters.Open(place);
}
