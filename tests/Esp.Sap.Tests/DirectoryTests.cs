using System.Net;
using static Esp.Sap.Tests.Samples;

namespace Esp.Sap.Tests;

public sealed class DirectoryTests
{
    private static readonly IPAddress Other = IPAddress.Parse("198.18.0.9");
    private static readonly SapWriter Signing = Writer with { Signer = Pgp };

    private readonly SessionDirectory _directory = new(new SapReader(Strict) { Keys = [Pgp] });

    [Fact]
    public void A_session_is_announced_changed_and_deleted_once()
    {
        byte[] first = Version(Signing, 1), second = Version(Signing, 2);

        Assert.Equal([Happening.Announced, null, Happening.Changed, null, null, Happening.Deleted, null],
            new[] { first, first, second, first, Deletion(Signing, 1), Deletion(Signing, 2), Deletion(Signing, 2) }
                .Select(each => Hear(each)));
    }

    [Fact]
    public void Only_its_signer_or_its_host_deletes_a_session()
    {
        Hear(Version(Signing, 1));
        Assert.Null(Hear(Deletion(Writer, 1)));
        Assert.Null(Hear(Deletion(Writer with { Signer = Cms, IncludesCertificate = true }, 1)));

        Assert.Equal(Happening.Announced, Hear(Version(Writer, 5)));
        Assert.Null(Hear(Deletion(Writer, 5), Other));
        Assert.Equal((Happening.Deleted, 1), (Hear(Deletion(Writer, 5)), _directory.Count));
    }

    [Fact]
    public void A_forgery_with_the_same_origin_and_hash_does_not_shut_out_the_real_one()
    {
        byte[] real = Version(Signing, 1), forged = [.. real];
        forged[^4] ^= 1;

        Refused("wrong", () => Hear(forged));
        Assert.Null(Hear(forged));
        Assert.Equal(Happening.Announced, Hear(real));
    }

    [Fact]
    public void Sessions_end_by_time_out_by_their_end_time_and_by_silence()
    {
        Hear((Writer with { Recipient = Cms, Timeout = Now.AddMinutes(1) }).Announce());
        Hear(Writer.Announce(Payload.OfSdp(
            Description(1, id: 8, end: (long)(Now.AddMinutes(5) - SapPacket.NtpEpoch).TotalSeconds))));
        Hear(Version(Writer, 1));
        Assert.Null(Hear((Writer with { Recipient = Cms, Timeout = Now.AddMinutes(-1) }).Announce()));

        Assert.Equal([0, 1, 1, 0, 1],
            new[] { 0, 2, 6, 59, 61 }.Select(minutes => _directory.Expire(Now.AddMinutes(minutes)).Count));
    }

    [Fact]
    public void Junk_fills_neither_the_directory_nor_the_cache()
    {
        var cache = new MessageCache<int>(100, TimeSpan.FromHours(1));
        Hear(Version(Signing, 1));
        for (int id = 10; id < 1200; id++)
        {
            byte[] junk = Writer.Announce(Payload.OfSdp(Description(1, id)));
            Hear(junk);
            cache.Add(junk, Now, id);
        }

        Assert.Equal((SessionDirectory.Capacity, 100), (_directory.Count, cache.Count));
        Assert.Equal(Happening.Deleted, Hear(Deletion(Signing, 1)));
    }

    [Fact]
    public void Signatures_are_checked_only_so_often_and_a_repeat_costs_none()
    {
        byte[] real = Version(Signing, 1);
        Hear(real);
        for (int i = 0; i < 100; i++)
            Hear(real);

        int forgeries = Enumerable.Range(0, 100).Count(i => !Damage.Survives(() => Hear([.. real, (byte)i])));

        Assert.Equal(CheckBudget.PerSource - 1, forgeries);
        Assert.Equal(Happening.Changed, Hear(Version(Signing, 2), Other));
        Assert.NotNull(_directory.Receive(Version(Signing, 3), Host, Now.AddSeconds(1)));
        var budget = new CheckBudget();
        Assert.Equal(CheckBudget.PerSecond, Enumerable.Range(0, 999).Count(i => budget.TryTake(new IPAddress(i), Now)));
    }

    [Theory]
    [InlineData("233.252.0.1", "224.2.127.254"), InlineData("239.193.0.1", "239.195.255.255")]
    [InlineData("239.255.0.1", "239.255.255.255"), InlineData("ff35::db8:0:1", "ff05::2:7ffe")]
    public void A_session_is_announced_in_its_scope(string group, string expected) =>
        Assert.Equal(expected, $"{Announcing.AddressFor(IPAddress.Parse(group))}");

    [Fact]
    public void The_interval_keeps_to_4000_bits_a_second()
    {
        Assert.Equal((300, 2000),
            (Announcing.Interval(1, 500).TotalSeconds, Announcing.Interval(1000, 1000).TotalSeconds));
        Assert.All(Enumerable.Range(0, 1000),
            _ => Assert.InRange(Announcing.Jittered(TimeSpan.FromSeconds(300)).TotalSeconds, 200, 400));
    }

    private static byte[] Version(SapWriter writer, int version) =>
        writer.Announce(Payload.OfSdp(Description(version)));

    private static byte[] Deletion(SapWriter writer, int version) =>
        writer.Delete(new Sdp(Payload.OfSdp(Description(version))).Origin);

    private Happening? Hear(byte[] datagram, IPAddress? source = null) =>
        _directory.Receive(datagram, source ?? Host, Now)?.What;
}
