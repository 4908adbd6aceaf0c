namespace Esp.Core.Tests;

/// <summary>
/// A test with a <see cref="Tests.Rig"/>. It fails if a buffer leaks, or on a drop that it did not expect.
/// </summary>
public abstract class GatewayTest : IDisposable
{
    private Rig? _rig;

    public static TheoryData<int> Families => [4, 6];

    private protected Rig Rig
    {
        get => _rig ??= new();
        set
        {
            Close();
            _rig = value;
        }
    }

    private protected TestSa In { get; set; } = TestSa.Inbound();

    private protected TestSa Out { get; set; } = TestSa.Outbound();

    public void Dispose()
    {
        Close();
        CleanUp();
        GC.SuppressFinalize(this);
    }

    /// <summary>Runs once the gateway is gone.</summary>
    private protected virtual void CleanUp()
    {
    }

    /// <summary>Installs <see cref="In"/>, <see cref="Out"/> and the usual policy.</summary>
    private protected void Connect(int outer = 4, Func<SaSettings, SaSettings>? change = null, ulong sequence = 0,
        KeyMaterial? keys = null)
    {
        TestSa Adjusted(TestSa sa) => sa.With(change) with { Sequence = sequence, Keys = keys ?? sa.Keys };
        (In, Out) = (Adjusted(TestSa.Inbound(outer)), Adjusted(TestSa.Outbound(outer)));
        Rig.Apply(In, Out, new TestPolicy());
    }

    /// <summary>The same for transport mode between the host and the remote one.</summary>
    private protected void ConnectHosts(int version, Func<SaSettings, SaSettings>? change = null) =>
        Connect(version, s =>
        (change?.Invoke(s) ?? s) with
        {
            Mode = SaMode.Transport,
            Source = AddressOf(s.Direction == Direction.Out ? Host(version) : Remote(version)),
            Destination = AddressOf(s.Direction == Direction.Out ? Remote(version) : Host(version)),
        });

    /// <summary>The one packet that was sent, which must be well-formed and on the given port.</summary>
    private protected static byte[] Only(int port, SentFrame[] sent)
    {
        SentFrame frame = Assert.Single(sent);
        Assert.Equal((port, PortMac(port)), (frame.Port, Convert.ToHexStringLower(frame.Bytes[6..12])));
        Assert.Equal(frame.Ip.Version() == 4 ? 0x0800 : 0x86DD, frame.Type);
        Assert.True(frame.Ip.HasValidHeader());
        return frame.Ip;
    }

    private protected void AssertProtected(byte[] inner, SentFrame[] sent) =>
        Assert.Equal(inner.Forwarded(), Out.Open(Only(Wan, sent)).Payload);

    private protected static void AssertDelivered(byte[] inner, SentFrame[] sent) =>
        Assert.Equal(inner.Forwarded(), Only(Lan, sent));

    /// <summary>Nothing left, and only this counter moved.</summary>
    private protected void AssertDropped(DropReason reason, SentFrame[] sent, int count = 1)
    {
        Assert.Empty(sent);
        AssertDrops((reason, count));
    }

    private protected void AssertDrops(params (DropReason, int)[] drops) => Assert.Equal(drops, Rig.TakeDrops());

    private void Close()
    {
        using Rig? rig = _rig;
        _rig = null;
        if (rig is null)
            return;
        Assert.Empty(rig.BufferFaults());
        Assert.Empty(rig.TakeDrops());
    }
}
