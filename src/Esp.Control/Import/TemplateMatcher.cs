namespace Esp.Control;

/// <summary>Finds the states that a policy's template asks for, without trying every state.</summary>
internal sealed class TemplateMatcher(XfrmDatabase database)
{
    /// <summary>Each state is here four times: with and without its source, and with and without its reqid.</summary>
    private readonly ILookup<(Address Destination, Address? Source, uint? RequestId), XfrmState> _states = (
        from state in database.States
        from source in (Address?[])[state.Identity.Source, null]
        from request in (uint?[])[state.Identity.RequestId, null]
        select (Key: (state.Identity.Destination, source, request), State: state))
        .ToLookup(each => each.Key, each => each.State);

    private readonly bool _hasOpenSource = database.States.Any(state => state.Identity.Source.IsUnspecified);

    /// <summary>Oldest first. The policy must have a template.</summary>
    public IEnumerable<XfrmState> StatesFor(XfrmPolicy policy)
    {
        XfrmIdentity wanted = policy.Templates[0];
        uint? request = wanted.RequestId == 0 && policy.Direction != XfrmDirection.Out ? null : wanted.RequestId;
        IEnumerable<XfrmState> candidates = wanted.Mode == "transport"
            ? _states[(policy.Selector.Destination.Address, _hasOpenSource ? null : policy.Selector.Source.Address,
                request)]
            : _states[(wanted.Destination, wanted.Source.IsUnspecified ? null : wanted.Source, request)];
        database.Charge(candidates.Count());
        return candidates.Where(state => Serves(state.Identity, policy));
    }

    // As the kernel's xfrm_state_find and xfrm_state_ok: only an inbound template can leave the reqid open.
    private static bool Serves(XfrmIdentity state, XfrmPolicy policy)
    {
        XfrmIdentity wanted = policy.Templates[0];
        bool isInbound = policy.Direction != XfrmDirection.Out;
        if ((wanted.RequestId != state.RequestId && !(isInbound && wanted.RequestId == 0))
            || (wanted.Spi != 0 && wanted.Spi != state.Spi) || wanted.Mode != state.Mode)
        {
            return false;
        }
        return wanted.Mode == "transport"
            ? policy.Selector.Destination.Address == state.Destination
                && (state.Source.IsUnspecified || policy.Selector.Source.Address == state.Source)
            : wanted.Destination == state.Destination && (wanted.Source.IsUnspecified || wanted.Source == state.Source);
    }
}
