using System.Buffers.Binary;
using System.Numerics;
using System.Runtime.InteropServices;
using System.Security.Cryptography;
using Esp.Model;

namespace Esp.Fpga;

/// <summary>Has the core take frames from its staging registers, and checks its signature of what came out.</summary>
internal readonly unsafe struct SelfTest(FpgaCore core, IRegisters registers)
{
    private const int FrameSize = 110, EspAt = 34, PayloadAt = EspAt + 16, IcvAt = FrameSize - 16;

    /// <summary>RFC 4303 2.1 reserves the SPIs below 256, so no real SA is disturbed.</summary>
    private const uint Spi = 255;

    /// <summary>Ethernet, and IPv4 from 198.18.0.1 to 198.18.0.2.</summary>
    private static ReadOnlySpan<byte> Headers =>
    [
        2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1, 8, 0,
        0x45, 0, 0, FrameSize - 14, 0, 0, 0, 0, 64, 50, 0, 0, 198, 18, 0, 1, 198, 18, 0, 2, 0, 0, 0, (byte)Spi,
    ];

    public string? Run(int rounds)
    {
        Span<byte> key = stackalloc byte[32 + SaRecord.SaltSize];
        string? failure = null;
        for (int round = 0; round < rounds && failure == null; round++)
        {
            RandomNumberGenerator.Fill(key);
            var keys = new KeyMaterial(Cipher.AesGcm16, round % 2 == 0 ? key : key[16..]);
            var inbound = new SaSettings { Direction = Direction.In, Spi = Spi, ReplayWindow = 64 };
            inbound.Esn = round % 4 < 2;
            SaSettings outbound = inbound with { Direction = Direction.Out };
            uint high = inbound.Esn ? (uint)Random.Shared.Next() : 0;
            if (!core.TryReserve(outbound, out CoreSlot sealer))
                return "it needs a free outbound slot";
            core.Write(sealer, outbound, keys);
            failure = "it needs a free inbound slot";
            if (core.TryReserve(inbound, out CoreSlot opener))
            {
                core.Write(opener, inbound, keys, (ulong)high << 32);
                failure = Check(keys, inbound.Esn, high, sealer, opener);
                core.Clear(opener);
            }
            core.Clear(sealer);
        }
        return failure;
    }

    private string? Check(in KeyMaterial keys, bool esn, uint high, CoreSlot sealer, CoreSlot opener)
    {
        // Each is a mark, a frame, and zeros enough to stage the frame alone.
        const int Size = Marks.Size + Commands.StagingSize;
        byte* clearStart = stackalloc byte[Size], sealedStart = stackalloc byte[Size];
        Span<byte> clear = new(clearStart, Size), cipher = new(sealedStart, Size);
        clear.Clear();
        Headers.CopyTo(clear[Marks.Size..]);
        RandomNumberGenerator.Fill(clear[Marks.Size..][(EspAt + 5)..IcvAt]);
        clear.CopyTo(cipher);
        Seal(cipher.Slice(Marks.Size, FrameSize), keys.KeyAndSalt, esn, high);

        Marks.AddSeal(clearStart + Marks.Size, sealer, high);
        if (!Gives(Command.TestOutbound, clear, cipher[Marks.Size..]))
            return "a frame was sealed wrongly";
        Marks.AddSeal(clearStart + Marks.Size, sealer with { Generation = ~sealer.Generation }, high);
        if (!Gives(Command.TestOutbound, clear, []))
            return "a frame for an absent SA was not dropped";

        cipher.Slice(Marks.Size + IcvAt, 16).CopyTo(clear[(Marks.Size + IcvAt)..]);
        Marks.AddSeal(clearStart + Marks.Size, opener, high)[14] = (byte)MarkKind.Opened;
        if (!Gives(Command.TestInbound, cipher[Marks.Size..], clear))
            return "a frame was opened wrongly";
        cipher[Marks.Size + PayloadAt] ^= 1;
        Marks.AddSeal(sealedStart + Marks.Size, opener, high)[14] = (byte)MarkKind.Failed;
        return Gives(Command.TestInbound, cipher[Marks.Size..], cipher) ? null : "a forged frame was not refused";
    }

    private bool Gives(Command command, ReadOnlySpan<byte> frame, ReadOnlySpan<byte> expected)
    {
        registers.Run(command, 0, frame[..Commands.StagingSize]);
        ReadOnlySpan<uint> words = MemoryMarshal.Cast<byte, uint>(expected);
        uint signature = 0;
        for (int i = 0; i < Math.Min(words.Length, Commands.StagingSize / 4); i++)
            signature ^= BitOperations.RotateLeft(words[i], (i + 16) % 32);
        return registers.Read(Register.Signature) == signature;
    }

    /// <summary>RFC 4106, a block at a time.</summary>
    private static void Seal(Span<byte> frame, ReadOnlySpan<byte> keyAndSalt, bool esn, uint high)
    {
        ReadOnlySpan<byte> key = keyAndSalt[..^SaRecord.SaltSize];
        UInt128 counter = ((UInt128)BinaryPrimitives.ReadUInt32BigEndian(keyAndSalt[^SaRecord.SaltSize..]) << 96)
            | ((UInt128)BinaryPrimitives.ReadUInt64BigEndian(frame[(EspAt + 8)..]) << 32) | 1;
        UInt128 hashKey = GcmMath.Encrypt(key, 0), mask = GcmMath.Encrypt(key, counter);
        ulong low = BinaryPrimitives.ReadUInt32BigEndian(frame[(EspAt + 4)..]), spi = (ulong)Spi << 32;
        UInt128 hash = GcmMath.Multiply(esn ? new(spi | high, low << 32) : new(spi | low, 0), hashKey);
        for (int at = PayloadAt; at < IcvAt; at += 16)
        {
            UInt128 block = BinaryPrimitives.ReadUInt128BigEndian(frame[at..]) ^ GcmMath.Encrypt(key, ++counter);
            block &= UInt128.MaxValue << (8 * Math.Max(0, at + 16 - IcvAt));
            BinaryPrimitives.WriteUInt128BigEndian(frame[at..], block);
            hash = GcmMath.Multiply(hash ^ block, hashKey);
        }
        hash = GcmMath.Multiply(hash ^ new UInt128(esn ? 96u : 64u, 8 * (IcvAt - PayloadAt)), hashKey);
        BinaryPrimitives.WriteUInt128BigEndian(frame[IcvAt..], hash ^ mask);
    }
}
