using System.Net;
using CsCheck;

namespace Esp.Core.Tests;

public sealed unsafe class RouteTests : GatewayTest
{
    [Fact]
    public void The_route_is_the_longest_of_its_side_through_any_changes()
    {
        HashSet<(string To, int Port)> model = [("0.0.0.0/0", Wan), ("::/0", Wan)];
        var addresses = Seeded.OneOf(4, 6).SelectMany(CloseAddresses.Of).Array[4];
        var cases = Gen.Select(CloseAddresses.Prefixes, Seeded.OneOf(Lan, Wan), addresses);
        foreach ((string to, int port, string[] targets) in Seeded.Cases(cases, 1000))
        {
            bool isThere = model.Remove((to, port)) || !model.Add((to, port));
            Rig.Apply(isThere ? new Deletion(Changes.Route(to, port)) : Changes.Route(to, port));
            foreach (string target in targets)
            {
                string? expected =
                    model.Where(r => r.Port == port && CloseAddresses.Holds(r.To, IPAddress.Parse(target)))
                    .Select(r => r.To).MaxBy(prefix => PrefixOf(prefix).Length);
                Route* route = Rig.Gateway.Routes.Match(AddressOf(target), port == Wan ? Side.Unprotected
                    : Side.Protected);
                Assert.Equal(expected, route == null ? null : route->To.ToString());
            }
        }
    }

    [Fact]
    public void No_route_sends_decrypted_traffic_to_the_unprotected_side()
    {
        Rig.Apply(In, new TestPolicy { Local = ["0.0.0.0/0"] });
        AssertDropped(DropReason.NoRoute, Rig.FromWan(In.Protect(Packets.Datagram(Remote(), Stranger()), 1),
            In.Protect(Packets.Datagram(Remote(), Router()), 2)), 2);
    }

    [Fact]
    public void Cached_paths_follow_routes_and_neighbours_at_once()
    {
        Connect();
        Assert.Equal(RouterMac, Rig.FromLan(Request())[0].To);
        Rig.Apply(Changes.Neighbor(Router(), Wan, "02000000000c"));
        Assert.Equal("02000000000c", Rig.FromLan(Request())[0].To);
        Rig.Apply(new Deletion(Changes.Route("0.0.0.0/0", Wan)));
        AssertDropped(DropReason.NoRoute, Rig.FromLan(Request()));

        AssertDelivered(Response(), Rig.FromWan(In.Protect(Response(), 1)));
        Rig.Apply(Changes.Route(Host(), OtherLan, "198.18.2.2"), Changes.Neighbor("198.18.2.2", OtherLan, HostMac));
        Assert.Equal(Response().Forwarded(), Only(OtherLan, Rig.FromWan(In.Protect(Response(), 2))));
    }

    [Theory, MemberData(nameof(Families))]
    public void A_spent_TTL_is_reported_to_the_side_that_it_came_from(int v)
    {
        Connect();
        byte[] request = Request(v).WithTtl(1), response = Response(v).WithTtl(1);
        Check(request, Only(Lan, Rig.FromLan(request)));
        Check(response, Out.Open(Only(Wan, Rig.FromWan(In.Protect(response, 1)))).Payload);
        AssertDrops((DropReason.Ttl, 2));
        AssertProtected(Request(v).WithTtl(2), Rig.FromLan(Request(v).WithTtl(2)));

        void Check(byte[] cause, byte[] error)
        {
            Assert.Equal((LanAddress(v), cause.Source()), (error.Source(), error.Destination()));
            Assert.Equal(v == 4 ? 11 << 8 : 3 << 8, error.Payload().U16(0));
            Assert.Equal(cause, error.Payload()[8..]);
            Assert.True(error.HasValidPayload());
        }
    }

    [Theory, MemberData(nameof(Families))]
    public void No_error_is_sent_about_an_error(int version)
    {
        Connect();
        AssertDropped(DropReason.Ttl, Rig.FromLan(Packets.TooBig(Host(version), Response(version), 1300).WithTtl(1)));
    }

    [Theory]
    [InlineData("127.0.0.1", "198.19.0.2")]
    [InlineData("0.0.0.0", "198.19.0.2")]
    [InlineData("233.252.0.1", "198.19.0.2")]
    [InlineData("255.255.255.255", "198.19.0.2")]
    [InlineData("198.18.0.2", "127.0.0.1")]
    [InlineData("fe80::2", "2001:db8:19::2")]
    [InlineData("2001:db8::2", "::1")]
    public void Martians_are_dropped_whatever_the_policy(string source, string destination)
    {
        Rig.Apply(In, Out, new TestPolicy { Local = ["0.0.0.0/0", "::/0"], Remote = ["0.0.0.0/0", "::/0"] });
        byte[] packet = Packets.Datagram(source, destination);
        AssertDropped(DropReason.Martian, [.. Rig.FromLan(packet), .. Rig.FromWan(packet, In.Protect(packet, 1))], 3);
    }
}
