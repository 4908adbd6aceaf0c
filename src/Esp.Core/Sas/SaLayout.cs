using System.Buffers.Binary;

namespace Esp.Core;

/// <summary>Works out, once, what the packet path needs from an SA's settings.</summary>
internal static unsafe class SaLayout
{
    public static void Fill(Sa* sa, in SaSpec spec)
    {
        ref readonly SaSettings settings = ref spec.Settings;
        CipherInfo cipher = CipherInfo.Of(spec.Keys.Cipher);
        (sa->Cipher, sa->Integrity, sa->Settings) = (spec.Keys.Cipher, spec.Keys.Integrity, settings);
        sa->Identity = spec.IsShared ? SharedIdentity(spec.Identity) : spec.Identity;
        sa->Spi = BinaryPrimitives.ReverseEndianness(settings.Spi);
        sa->Lookup = settings.Lookup;
        sa->Traits = TraitsOf(spec);
        sa->Version = (byte)settings.Destination.Version;
        (sa->Source, sa->Destination) = (settings.Source.Bytes, settings.Destination.Bytes);
        sa->UdpPorts = Wire.Swap16(settings.UdpSourcePort) | ((uint)Wire.Swap16(settings.UdpDestinationPort) << 16);
        sa->HeaderLength = (byte)(8 + cipher.IvSize);
        sa->IcvLength = (byte)spec.Keys.IcvSize;
        sa->PadMask = (byte)(cipher.PadTo - 1);
        (sa->Protocol, sa->UdpLength) = sa->Has(SaTraits.Udp) ? (IpProtocol.Udp, (byte)8) : (IpProtocol.Esp, default);
        sa->OuterLength = (byte)(IpHeader.PlainLength(sa->Version) + sa->UdpLength);

        // RFC 4303 3.3.3: the counter may roll over only where the receiver does not check it.
        sa->UnusedSequenceBits = (byte)(settings.Esn || settings.ReplayWindow == 0 ? 0 : 32);
        EspFraming.PrepareOuter(sa);
    }

    /// <summary>Identities are odd, so a cluster's SA never goes on with the state of one of the node's own.</summary>
    public static UInt128 SharedIdentity(UInt128 identity) => ~identity;

    private static SaTraits TraitsOf(in SaSpec spec)
    {
        ref readonly SaSettings settings = ref spec.Settings;
        return (CipherSuite.IsGcm(spec.Keys.Cipher) ? SaTraits.Gcm : 0)
            | (settings.Esn ? SaTraits.Esn : 0)
            | (settings.UdpDestinationPort != 0 ? SaTraits.Udp : 0)
            | (settings.Mode == SaMode.Transport ? SaTraits.Transport : 0)
            | (settings.Hard.Bytes != 0 || settings.Hard.Packets != 0 ? SaTraits.VolumeLimit : 0)
            | (settings.Tfc.PadTo != 0 || settings.Tfc.PacketsPerSecond != 0 || settings.SenderIdBits != 0
                || settings.PreserveSource || settings.PreserveDestination ? SaTraits.Unusual : 0);
    }
}
