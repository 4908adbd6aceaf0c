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
        sa->Spi = BinaryPrimitives.ReverseEndianness(settings.Spi);
        sa->Lookup = settings.Lookup;
        sa->Traits = TraitsOf(spec);
        sa->Version = (byte)settings.Destination.Version;
        (sa->Source, sa->Destination) = (settings.Source.Bytes, settings.Destination.Bytes);
        sa->UdpPorts = Wire.Swap16(settings.UdpSourcePort) | ((uint)Wire.Swap16(settings.UdpDestinationPort) << 16);
        sa->HeaderLength = (byte)(8 + cipher.IvSize);
        sa->IcvLength = (byte)spec.Keys.IcvSize;
        sa->PadMask = (byte)(cipher.PadTo - 1);
        sa->OuterLength = (byte)(IpHeader.PlainLength(sa->Version) + (sa->Has(SaTraits.Udp) ? 8 : 0));

        // RFC 4303 3.3.3: the counter may roll over only where the receiver does not check it.
        sa->LastSequence = settings.Esn || settings.ReplayWindow == 0 ? ulong.MaxValue : uint.MaxValue;

        // RFC 4301 5.1.2; ECN is always copied, as in the normal mode of RFC 6040 4.1.
        sa->TrafficClassMask = (byte)(settings.Dscp is null ? 0xFF : 0x03);
        sa->TrafficClassBits = (byte)((settings.Dscp ?? 0) << 2);
        sa->DfMask = settings.Df == DontFragment.Copy ? IpHeader.DontFragmentBit : default;
        sa->DfBits = settings.Df == DontFragment.Set ? IpHeader.DontFragmentBit : default;
        sa->FlowLabelMask = settings.FlowLabel is null ? 0xFFFFFu : 0;
        sa->FlowLabelBits = (uint)(settings.FlowLabel ?? 0);
    }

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
