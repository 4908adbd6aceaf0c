using System.Net;
using System.Runtime.CompilerServices;
using System.Runtime.InteropServices;
using System.Security.Cryptography;
using Esp.Crypto;
using Esp.Fpga;

namespace Esp.Dataplane;

/// <summary>For <c>esp offload self-test</c>: tries one device, with random keys, and sends no traffic.</summary>
internal static unsafe class SelfTest
{
    /// <summary>Says what was checked. A failure is a <see cref="DataplaneException"/>.</summary>
    /// <param name="configuration">As for <see cref="Request.Configure"/>, with only that device.</param>
    /// <param name="isForced">Whether to wipe an FPGA core that has an owner.</param>
    public static string Run(ReadOnlySpan<byte> configuration, bool isForced)
    {
        GatewaySpec spec = MemoryMarshal.Read<GatewaySpec>(configuration);
        PortSpec port = MemoryMarshal.Read<PortSpec>(configuration[Unsafe.SizeOf<GatewaySpec>()..]);
        string? core = port.Offload == PortOffload.Fpga ? TryCore(port.Registers.ToString(), isForced) : null;
        using DpdkIo io = new(spec, [port]);
        using Gateway gateway = new([io.Devices[0].Spec], 1, CipherSuite.Create(CryptoChoice.Auto), io, new(),
            devices: made => port.Offload switch
            {
                PortOffload.Fpga => [new FpgaCard(io.Devices[0], 0, io.Queues, made)],
                PortOffload.Inline => [new InlineNic(io.Devices[0], 0, io.Queues, made)],
                _ => [new LookasideDevice(io.CryptoDevices[0], 1)],
            });
        if (core is not null)
            return $"{core}, and the port's frames pass it";
        List<string> taken = [];
        uint spi = 0x100;
        foreach ((string name, KeyMaterial keys) in Suites())
        {
            bool isTaken = false;
            foreach (bool esn in (bool[])[false, true])
            {
                Sa* sealer = Put(gateway, Direction.Out, ++spi, esn, keys);
                Sa* opener = Put(gateway, Direction.In, spi, esn, keys);
                isTaken |= sealer->Session != null && opener->Session != null;
                if (port.Offload == PortOffload.None && PacketTrial.Run(gateway, sealer, opener) is string fault)
                    throw new DataplaneException($"{name}{(esn ? " with ESN" : "")}: {fault}");
            }
            if (isTaken)
                taken.Add(name);
        }
        return taken.Count == 0 ? throw new DataplaneException("it takes none of the algorithms")
            : port.Offload == PortOffload.Inline
            ? $"it takes SAs for {string.Join(", ", taken)}; its cipher was not tried, since that needs a peer"
            : $"it seals, opens and refuses forgeries as software does, for {string.Join(", ", taken)}";
    }

    private static string TryCore(string place, bool isForced)
    {
        try
        {
            using IRegisters registers = Registers.Open(place);
            CoreInfo info = FpgaCore.Probe(registers);
            if (!isForced && registers.Read(Register.Owner) != 0)
            {
                throw new DataplaneException("a gateway is using the core, and the test would wipe its SAs; "
                    + "stop it, or give --force if it has crashed");
            }
            using FpgaCore core = new(registers);

            // The simulated card would take minutes over every slot.
            int slots = registers is SimulatedRegisters ? 8 : info.Slots;
            return core.SelfTest(slots) is string fault
                ? throw new DataplaneException(fault)
                : $"core {info.Major}.{info.Minor} seals, opens and refuses forgeries in {slots} of {info.Slots} slots";
        }
        catch (Exception error) when (error is IOException or UnauthorizedAccessException)
        {
            throw new DataplaneException(error.Message);
        }
    }

    /// <summary>Each cipher at each key size, and each integrity algorithm with AES-CBC.</summary>
    private static IEnumerable<(string Name, KeyMaterial Keys)> Suites() =>
        from cipher in CipherInfo.All
        from size in cipher.KeySizes
        from integrity in IntegrityInfo.All
        where cipher.IsCombined ? integrity.Id == Integrity.Null
            : integrity.Id == Integrity.HmacSha256
            || (cipher.Id == Cipher.AesCbc && size == 16 && integrity.Id != Integrity.Null)
        select ($"{cipher.Name}/{8 * size}{(cipher.IsCombined ? "" : $"+{integrity.Name}")}",
            new KeyMaterial(cipher.Id, RandomNumberGenerator.GetBytes(size + cipher.SaltSize), integrity.Id,
                RandomNumberGenerator.GetBytes(integrity.KeySize)));

    private static Sa* Put(Gateway gateway, Direction direction, uint spi, bool esn, in KeyMaterial keys)
    {
        SaSpec spec = new() { Id = new($"{direction}-{spi}"), Connection = new("self-test"), Keys = keys };
        spec.Settings = new()
        {
            Direction = direction,
            Spi = spi,
            Esn = esn,
            ReplayWindow = 64,
            Source = Address.From(new IPAddress([198, 18, 0, 1])),
            Destination = Address.From(new IPAddress([198, 18, 0, 2])),
        };
        using ChangeWriter changes = new();
        changes.Put(spec);
        gateway.Database.Apply(changes.Bytes, Clock.Now);
        return (Sa*)gateway.Sas.Find(spec.Id);
    }
}
