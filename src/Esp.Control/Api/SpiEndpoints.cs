using System.ComponentModel;
using System.Security.Cryptography;

namespace Esp.Control;

internal sealed record ReservationView(string Spi,
    [property: Description("For how long no other reservation gets it.")] int Seconds);

/// <summary>Hands out inbound SPIs, which a key exchange must name before it has the keys.</summary>
internal sealed class SpiEndpoints(Gateway gateway)
{
    /// <summary>Longer than IKE goes on sending one request again.</summary>
    private const int Seconds = 300;

    private const int MaxReservations = 1 << 20;
    private const uint FirstSpi = 256;

    private readonly HashSet<uint> _reserved = [];
    private readonly Queue<(uint Spi, long Until)> _byAge = [];

    public void Map(RouteGroupBuilder v1) => v1.MapPost("spis", () => gateway.ReadAsync(Reserve)).WithTags("sas")
        .WithSummary("Reserve a random SPI that no inbound SA has").ForWholeGateway();

    /// <summary>Runs in the gateway's turn, which guards the fields too.</summary>
    private ReservationView Reserve(Tables tables)
    {
        long now = Environment.TickCount64;
        while (_byAge.TryPeek(out (uint Spi, long Until) oldest) && oldest.Until <= now)
            _reserved.Remove(_byAge.Dequeue().Spi);
        if (_reserved.Count == MaxReservations)
            throw new FailureException($"{MaxReservations} SPIs are reserved already; try again later");
        uint spi;
        do
        {
            spi = BitConverter.ToUInt32(RandomNumberGenerator.GetBytes(sizeof(uint)));
        }
        while (spi < FirstSpi || tables.HasInboundSpi(spi) || !_reserved.Add(spi));
        _byAge.Enqueue((spi, now + (1000 * Seconds)));
        return new ReservationView(Output.Spi(spi), Seconds);
    }
}
