namespace Esp.Model;

internal enum ProbeKind : byte
{
    Trace, Capture,
}

/// <summary>Where a capture looks: at the cipher's plain text, and at the unprotected ports.</summary>
internal enum CaptureSide : byte
{
    Both, Clear, Wire,
}

/// <summary>A trace or a capture. Whatever is left at its default matches every packet.</summary>
internal struct ProbeSpec
{
    public ProbeKind Kind;
    public CaptureSide Side;

    /// <summary>Of packets; 0 for no limit.</summary>
    public long Count;

    /// <summary>The most bytes to capture of each.</summary>
    public int SnapLength;

    /// <summary>The gateway's port that a traced packet comes in by, or whose frames are captured.</summary>
    public int? Port;
    public Prefix? Source, Destination, Either;
    public byte? Protocol;
    public ushort? SourcePort, DestinationPort;
    public uint? Spi;
    public Name Connection;
}

/// <summary>A packet that need not exist.</summary>
/// <param name="Direction">Null to tell by the routes and policies.</param>
internal readonly record struct Question(Flow Flow, Direction? Direction);

/// <param name="Port">-1 for an IP packet beside the cipher; otherwise it is a frame.</param>
/// <param name="Length">Of the whole packet.</param>
/// <param name="Kept">Of the bytes that follow.</param>
internal readonly record struct CapturedPacket(
    long UnixNanoseconds, int Port, Direction Direction, int Length, int Kept, Name Sa);
