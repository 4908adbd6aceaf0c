namespace Esp.Core.Tests;

/// <summary>Sends a scenario through one gateway, and holds all that leaves it against the model.</summary>
internal sealed class LeakTrial(Scenario scenario, bool usesFastLoops) : IDisposable
{
    private readonly Rig _rig = scenario.Site.Build(usesFastLoops, scenario.UsesDevice ? [new TestDevice()] : []);
    private readonly GatewayModel _model = new(scenario);
    private readonly Wiretap _wiretap = new(scenario.Connections);
    private uint _sequence;

    public List<string> Faults { get; } = [];

    /// <summary>All that does not depend on chance: the marked packets in their order, and the counters.</summary>
    public List<string> Transcript { get; } = [];

    /// <summary>Each stimulus with what became of it.</summary>
    public List<(Stimulus Stimulus, Outcome Outcome)> Outcomes { get; } = [];

    public void Run()
    {
        TestSa[] sas = [.. scenario.Connections.SelectMany(connection => connection.Sas)];
        _rig.Apply([.. scenario.Policies, .. sas]);
        _rig.Wait(2 * Second, Second);
        foreach (Stimulus[] burst in scenario.Bursts)
            Run(burst);
        Faults.AddRange(_rig.BufferFaults());
        Counters total = _rig.Counters;
        Transcript.Add($"{(total.Encrypted, total.Decrypted, total.Bypassed, total.Fragmented, total.IcmpErrorsSent)}");
        Transcript.AddRange(sas.Select(_rig.StatusOf).Select(sa => $"{(sa.Sequence, sa.Packets, sa.Bytes)}"));
    }

    public void Dispose() => _rig.Dispose();

    /// <summary>The gateway's own IPv4 packets have a random identification.</summary>
    private static byte[] WithoutChance(byte[] ip) =>
        ip.Version() == 4 && Site.PortThatOwns(ip.Source()) is not null ? ip.With(4, 0, 0).Mended() : ip;

    private static string Listed(Place[] places) => string.Join(", ", places);

    private void Run(Stimulus[] burst)
    {
        byte[][][] packets = [.. burst.Select(PacketsOf)];
        int port = burst[0].Port;
        List<SentFrame> sent =
            [.. _rig.Receive(port, [.. packets.SelectMany(ip => ip).Select(ip => Site.FrameFor(port, ip))])];
        sent.AddRange(_rig.Wait(Second, Second));
        for (int i = 0; i < 1000 && _rig.Io.InUse > 0; i++)
            sent.AddRange(_rig.Wait(50 * Millisecond, 50 * Millisecond));
        if (sent.Any(frame => frame.Ip.Length > scenario.Site.Mtus[frame.Port]))
            Faults.Add("a frame exceeds its port's MTU");

        List<Observation> seen = _wiretap.Read(sent);
        if (seen.Any(each => each.Ip.AsSpan().IndexOf(Secret) >= 0))
            Faults.Add("LEAK: a buffer's earlier contents have left");
        if (seen.SelectMany(each => each.Marks).Except(burst.Select(each => each.Datagram.Number)).Any())
            Faults.Add("LEAK: an earlier burst's bytes have left");
        (int least, int most) = (0, 0);
        foreach ((Stimulus stimulus, byte[][] pieces) in burst.Zip(packets))
        {
            Outcome outcome = _model.Predict(stimulus);
            Check(stimulus, outcome, [.. seen.Where(each => each.Marks.Contains(stimulus.Datagram.Number))]);
            Outcomes.Add((stimulus, outcome));

            // A datagram is dropped in its fragments or once it is joined, and each fragment may have had an answer.
            int parts = pieces.Length * (outcome.MayDropPieces ? 3 : 1);
            bool mayLoseAny = stimulus.Datagram.LosesFragment || (outcome.IsAnswer && parts > 1);
            least += stimulus.Datagram.LosesFragment ? 0 : outcome.Drops;
            most += (mayLoseAny ? 2 : outcome.Drops) * parts;
        }
        (DropReason Reason, int Count)[] drops = _rig.TakeDrops();
        if (drops.Sum(drop => drop.Count) is int count && (count < least || count > most))
            Faults.Add($"{least} to {most} drops were due, and these were counted: {string.Join(' ', drops)}");
        Transcript.AddRange(seen.Where(each => each.Marks.Length > 0)
            .Select(each => $"{each.Place} {each.Way} {Convert.ToHexString(WithoutChance(each.Ip))}"));
        Transcript.Add(string.Join(' ', drops));
    }

    private void Check(Stimulus stimulus, Outcome outcome, Observation[] seen)
    {
        MarkedDatagram datagram = stimulus.Datagram;
        Place[] places = [.. seen.Select(each => each.Place).Distinct()];
        string[] owners = stimulus switch
        {
            { Sa: { } sa } => [sa.Connection],
            _ => Site.IsProtected(stimulus.Port) ? _model.Policies.OwnersOf(datagram) : [],
        };
        bool Leaks(string owner) =>
            places.Any(place => place.Port is { } port ? !Site.IsProtected(port) : place.Connection != owner);
        bool isMissing = outcome.Places.Except(places).Any();
        string? fault = null;
        if (Array.Find(owners, Leaks) is { } owner)
            fault = $"LEAK of {owner}'s data";
        else if (places.Except(outcome.Places).Any() || (!datagram.LosesFragment && isMissing))
            fault = "wrong way";
        else if (!outcome.IsAnswer && !datagram.LosesFragment && (seen.Length != places.Length
            || seen.Any(each => !each.Ip.Payload().SequenceEqual(datagram.Whole().Payload()))))
            fault = "damaged or doubled";
        if (fault is not null)
            Faults.Add($"{fault}: seen [{Listed(places)}], due [{Listed(outcome.Places)}]; {stimulus}");
    }

    private byte[][] PacketsOf(Stimulus stimulus)
    {
        if (stimulus.Sa is not { } sa)
            return stimulus.Datagram.Pieces();
        return [.. stimulus.Datagram.Pieces().SelectMany(ip =>
        {
            byte[] esp = sa.Settings.Mode == SaMode.Transport
                ? sa.ProtectPayload(ip, ++_sequence)
                : sa.Protect(ip, ++_sequence);
            esp = stimulus.IsForged ? esp.Flipped(^1) : esp;
            return stimulus.IsSplitOutside ? esp.Fragments(esp.Length / 16 * 8, (int)_sequence) : [esp];
        })];
    }
}
