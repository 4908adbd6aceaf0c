using System.Net.Sockets;
using System.Runtime.InteropServices;

namespace Esp.Fpga;

/// <summary>The registers of the simulated card, through its Unix socket.</summary>
internal sealed class SimulatedRegisters : IRegisters
{
    private const int PatienceMilliseconds = 30_000;

    private readonly Socket _socket = new(AddressFamily.Unix, SocketType.Seqpacket, ProtocolType.Unspecified)
    {
        ReceiveTimeout = PatienceMilliseconds,
        SendTimeout = PatienceMilliseconds,
    };

    public SimulatedRegisters(string socketPath)
    {
        try
        {
            _socket.Connect(new UnixDomainSocketEndPoint(socketPath));
        }
        catch (SocketException error)
        {
            _socket.Dispose();
            throw new IOException($"no simulated card listens at {socketPath}", error);
        }
    }

    public uint Read(Register register)
    {
        Send(['R', (uint)register]);
        uint value = 0;
        int length = _socket.Receive(MemoryMarshal.AsBytes(new Span<uint>(ref value)), SocketFlags.None, out _);
        return length == sizeof(uint) ? value : throw Gone();
    }

    public void Write(Register register, uint value) => Send(['W', (uint)register, value]);

    public void Dispose() => _socket.Dispose();

    private void Send(ReadOnlySpan<uint> message)
    {
        if (!_socket.Connected || _socket.Send(MemoryMarshal.AsBytes(message), SocketFlags.None, out _) == 0)
            throw Gone();
    }

    /// <summary>Closes the socket, so that a late reply cannot answer a later read.</summary>
    private IOException Gone()
    {
        _socket.Close();
        return new IOException("the simulated card does not answer");
    }
}
