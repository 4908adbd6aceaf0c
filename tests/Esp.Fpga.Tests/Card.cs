using System.Diagnostics;
using System.Net.Sockets;
using Esp.Model;

namespace Esp.Fpga.Tests;

/// <summary>A simulated card without ports, whose frames cross its socket.</summary>
internal sealed class Card : IDisposable
{
    private readonly DirectoryInfo _folder = Directory.CreateTempSubdirectory("esp-fpga-");
    private readonly Process _process;
    private readonly Socket _frames = new(AddressFamily.Unix, SocketType.Seqpacket, ProtocolType.Unspecified)
    {
        ReceiveTimeout = 30_000,
    };

    public Card()
    {
        string program = Repository.File("artifacts/fpga/esp-fpga-card");
        Assert.True(File.Exists(program), "the simulated card is not built: run `make -C fpga card`");
        _process = Process.Start(new ProcessStartInfo(program, [SocketPath]) { RedirectStandardOutput = true })!;
        Assert.Equal("ready", _process.StandardOutput.ReadLine());
        _frames.Connect(new UnixDomainSocketEndPoint(SocketPath));
    }

    public string SocketPath => Path.Combine(_folder.FullName, "card.sock");

    public FpgaCore Open() => new(new SimulatedRegisters(SocketPath));

    /// <summary>Returns what the core makes of a frame; null if it drops it.</summary>
    public byte[]? Carry(Direction direction, byte[] frame)
    {
        // The core keeps the order, so the frame is dropped if this one comes out first.
        byte[] follower = new byte[60];
        byte[] lane = [(byte)(direction == Direction.Out ? 'O' : 'I'), 0, 0, 0];
        _frames.Send([.. lane, .. frame]);
        _frames.Send([.. lane, .. follower]);
        byte[] first = Receive();
        if (first.SequenceEqual(follower))
            return null;
        Assert.Equal(follower, Receive());
        return first;
    }

    public void Kill()
    {
        _process.Kill();
        _process.WaitForExit();
    }

    public void Dispose()
    {
        Kill();
        _process.Dispose();
        _frames.Dispose();
        _folder.Delete(recursive: true);
    }

    private byte[] Receive()
    {
        byte[] message = new byte[10_000];
        return message[4.._frames.Receive(message)];
    }
}
