using System.Net;
using CsCheck;

namespace Esp.Core.Tests;

public sealed unsafe class ClassifierTests : GatewayTest
{
    private static readonly Gen<PortRange[]> Ports =
        Gen.Select(Gen.Int[0, 6], Gen.Int[0, 3], (first, more) => new PortRange((ushort)first, (ushort)(first + more)))
            .Array[0, 2];

    private static readonly Gen<TestPolicy> Policies = Gen.Select(Gen.Int[0, 149], Gen.Int[0, 5],
        CloseAddresses.Prefixes.Array[1, 3], CloseAddresses.Prefixes.Array[1, 3],
        Seeded.OneOf<byte?>(null, Tcp, Udp, Udp), Ports, Ports,
        (id, priority, local, remote, protocol, localPorts, remotePorts) =>
            new TestPolicy(id % 2 == 0 ? $"{id}" : $"alike-{id}", PolicyAction.Discard, priority)
            {
                Local = local,
                Remote = remote,
                Protocol = protocol,
                LocalPorts = protocol is null ? [] : localPorts,
                RemotePorts = protocol is null ? [] : remotePorts,
            });

    private static readonly Gen<byte[]> Traffic = Seeded.OneOf(4, 6).SelectMany(version =>
        Gen.Select(CloseAddresses.Of(version), CloseAddresses.Of(version), Seeded.OneOf(Tcp, Udp, 47), Gen.Int[0, 9],
        Gen.Int[0, 9],
            (from, to, protocol, first, second) => Packets.Ip(from, to, protocol, [.. Be16(first), .. Be16(second)])));

    [Fact]
    public void The_first_rule_is_that_of_a_linear_search_through_any_changes()
    {
        Dictionary<string, TestPolicy> model = [];
        HashSet<string?> outcomes = [];
        foreach (var (policy, choice, packets) in Seeded.Cases(Gen.Select(Policies, Gen.Int[0, 2], Traffic.Array[8]),
            600))
        {
            Rig.Apply(choice == 0 ? new Deletion(policy) : policy);
            model[policy.Id] = policy;
            if (choice == 0)
                model.Remove(policy.Id);

            TestPolicy[] ordered = [.. model.Values.OrderBy(p => p.Priority).ThenBy(p => p.Id, StringComparer.Ordinal)];
            Direction direction = choice % 2 == 0 ? Direction.In : Direction.Out;

            // Neighbours in a burst may share a probe, so each packet is followed by one between the same hosts.
            byte[][] burst = [.. packets.SelectMany(ip => (byte[][])[ip, ip.With(ip.Version() == 4 ? 9 : 6, Udp)])];
            string?[] expected = [.. burst.Select(ip => ordered.FirstOrDefault(Matcher(ip, direction))?.Id)];
            Assert.Equal(expected.Zip(expected), Classify(burst, direction));
            outcomes.UnionWith(expected);
        }
        Assert.True(outcomes.Contains(null) && outcomes.Count > 50);
    }

    private static Func<TestPolicy, bool> Matcher(byte[] ip, Direction direction)
    {
        var source = (Address: IPAddress.Parse(ip.Source()), Port: ip.Payload().U16(0));
        var destination = (Address: IPAddress.Parse(ip.Destination()), Port: ip.Payload().U16(2));
        var (local, remote) = direction == Direction.Out ? (source, destination) : (destination, source);
        return policy => (policy.Protocol ?? ip.Protocol()) == ip.Protocol()
            && Allows(policy.LocalPorts, local.Port) && Allows(policy.RemotePorts, remote.Port)
            && policy.Local.Any(prefix => CloseAddresses.Holds(prefix, local.Address))
            && policy.Remote.Any(prefix => CloseAddresses.Holds(prefix, remote.Address));

        static bool Allows(PortRange[] ranges, int port) =>
            ranges is [] || ranges.Any(r => r.First <= port && port <= r.Last);
    }

    /// <summary>Each packet's policy as it is found in a burst, and alone.</summary>
    private (string? InBurst, string? Alone)[] Classify(byte[][] burst, Direction direction)
    {
        Classifier classifier = Rig.Gateway.Policies.Classifier;
        View view = Rig.Gateway.View;
        byte* bytes = stackalloc byte[burst.Length * 64];
        Packet* packets = stackalloc Packet[burst.Length];
        Rule** rules = stackalloc Rule*[burst.Length];
        foreach ((int i, byte[] ip) in burst.Index())
        {
            ip.CopyTo(new Span<byte>(bytes + (64 * i), 64));
            Assert.True(IpParser.Parse(null, bytes + (64 * i), ip.Length, ip.Version(), 0, packets + i));
        }
        classifier.Classify(packets, burst.Length, direction, view, rules);
        return [.. burst.Select((_, i) => (IdOf(rules[i]), IdOf(classifier.Classify(packets + i, direction, view))))];

        static string? IdOf(Rule* rule) => rule == null ? null : rule->Policy->Entry.Id.ToString();
    }
}
