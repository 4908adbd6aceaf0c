namespace Esp.Core;

/// <summary>The security policy database: turns policies into the classifier's rules.</summary>
internal sealed unsafe class PolicyTable(NativeHeap heap, Rcu rcu, Connections connections) : EntryTable(heap, rcu)
{
    public Classifier Classifier { get; } = new(heap, rcu);

    public ProtectedNetworks ProtectedNetworks { get; } = new(heap, rcu);

    public override Entry* Build(byte* spec, Entry* old, long now)
    {
        var source = (PolicySpec*)spec;
        var prefixes = (Prefix*)(source + 1);
        ReadOnlySpan<Prefix> locals = new(prefixes, source->LocalCount);
        ReadOnlySpan<Prefix> remotes = new(prefixes + locals.Length, source->RemoteCount);
        ReadOnlySpan<PortRange> ports = source->MessageTypes is PortRange types
            ? [types]
            : new ReadOnlySpan<PortRange>(prefixes + locals.Length + remotes.Length,
                source->LocalPortCount + source->RemotePortCount);
        int count = WriteRules(locals, remotes, default, null);
        int networks = source->Action == PolicyAction.Protect ? locals.Length : 0;
        Classifier.Rules.Firsts.Reserve(count);
        ProtectedNetworks.Index.Firsts.Reserve(networks);
        Policy* policy = Allocate<Policy>(source->Id, Policy.ExtraBytes(count, ports.Length, networks));
        try
        {
            if (source->Action == PolicyAction.Protect)
                policy->Connection = connections.Acquire(source->Connection);
        }
        catch
        {
            Free(&policy->Entry);
            throw;
        }
        policy->Rules = (Rule*)(policy + 1);
        policy->RuleCount = count;
        policy->Priority = source->Priority;
        policy->Role = source->Role;
        policy->LocalPortCount = source->MessageTypes is null ? source->LocalPortCount : 1;
        policy->RemotePortCount = ports.Length - policy->LocalPortCount;
        ports.CopyTo(new(policy->Ports, ports.Length));
        policy->NetworkCount = networks;
        for (int i = 0; i < networks; i++)
            policy->Networks[i] = ProtectedNetwork.Of(locals[i]);
        WriteRules(locals, remotes, new Rule
        {
            Connection = policy->Connection,
            Order = ((ulong)(source->Priority - (long)int.MinValue) << 32) | Wire.Read32((byte*)&source->Id),
            Action = source->Action,
            Selects = source->Protocol is null ? UpperLayer.Any
                : ports.IsEmpty ? UpperLayer.Protocol
                : UpperLayer.ProtocolAndPorts,
            Protocol = source->Protocol ?? 0,
        }, policy->Rules);
        Rcu.Meter.Count(count);
        return &policy->Entry;
    }

    public override void Publish(Entry* entry, Entry* old, View current)
    {
        Hide(entry, current);
        var policy = (Policy*)entry;
        for (int i = 0; i < policy->RuleCount; i++)
        {
            Classifier.Rules.Add(policy->Rules + i);
            Classifier.Shapes.Add(policy->Rules[i].Shape);
        }
        for (int i = 0; i < policy->NetworkCount; i++)
            ProtectedNetworks.Add(policy->Networks + i);
    }

    public override void Hide(Entry* entry, View view)
    {
        var policy = (Policy*)entry;
        for (int i = 0; i < policy->RuleCount; i++)
            policy->Rules[i].HiddenIn = view;
        Rcu.Meter.Count(policy->RuleCount);
    }

    public override void Unpublish(Entry* entry)
    {
        var policy = (Policy*)entry;
        for (int i = 0; i < policy->RuleCount; i++)
        {
            Classifier.Rules.Remove(policy->Rules + i);
            Classifier.Shapes.Remove(policy->Rules[i].Shape);
        }
        for (int i = 0; i < policy->NetworkCount; i++)
            ProtectedNetworks.Remove(policy->Networks + i);
    }

    public override void Flush() => Classifier.Shapes.Publish();

    public override void Free(Entry* entry)
    {
        Rcu.Meter.Count(((Policy*)entry)->RuleCount);
        connections.Release(((Policy*)entry)->Connection);
        base.Free(entry);
    }

    public override void Settle()
    {
        base.Settle();
        Classifier.Rules.Firsts.Settle();
        ProtectedNetworks.Index.Firsts.Settle();
    }

    /// <summary>Counts the pairs of one family, and writes a rule for each unless there is nowhere to.</summary>
    private static int WriteRules(ReadOnlySpan<Prefix> locals, ReadOnlySpan<Prefix> remotes, Rule rule, Rule* rules)
    {
        int count = 0;
        foreach (Prefix local in locals)
        {
            foreach (Prefix remote in remotes)
            {
                if (local.Address.Version != remote.Address.Version)
                    continue;
                if (rules != null)
                {
                    (rule.Local, rule.Remote) = (local.Network.Address.Bytes, remote.Network.Address.Bytes);
                    rule.Shape = (ushort)Shape.IdOf(local.Address.Version, local.Length, remote.Length);
                    rule.Place = checked((ushort)count);
                    rules[count] = rule;
                }
                count++;
            }
        }
        return count;
    }
}
