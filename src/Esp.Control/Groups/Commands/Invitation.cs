using System.Text.Json;
using System.Text.Json.Nodes;
using Esp.Bundles;
using Esp.Sap;

namespace Esp.Control;

/// <summary>
/// All that one gateway needs to join. As JSON it is a bundle's content, so the names of its fields are part of the
/// format. It holds no key of the group, and cannot ask the member to send anything.
/// </summary>
/// <param name="PrivateKey">The member's own, of which the owner keeps only the public part.</param>
internal sealed record Invitation(
    string Group, string Member, string Address, string AnnounceTo, string? SendsFrom, string PrivateKey,
    GroupTrustView Trust)
{
    public static readonly TypedBundle Format = new("group invitation", 1);

    /// <param name="owned">The group as its owner shows it.</param>
    public static Invitation To(GroupView owned, string member, Address? sendsFrom)
    {
        KeyFormat format = SapKey.Read(owned.PublicKey!).Format;
        if (format == KeyFormat.Cms && owned.Trust?.Authorities is null)
            throw new FailureException("the group's trust has no authorities, so a member could not judge its signer");
        return new Invitation(owned.Id!, member, owned.Address, owned.AnnounceTo!, sendsFrom?.ToString(),
            SapKey.Generate(format, member), format == KeyFormat.Cms ? owned.Trust! : new([new(owned.PublicKey!)]));
    }

    public static JsonNode Json<T>(T view) => JsonSerializer.SerializeToNode(view, Output.Json)!;

    public GroupMemberView ForOwner() => new(Member, SapKey.Read(PrivateKey).PublicText, SendsFrom);

    public GroupView ForMember() => new()
    {
        Role = "member",
        Address = Address,
        AnnounceTo = AnnounceTo,
        Trust = Trust,
        PrivateKey = PrivateKey,
    };

    public override string ToString() => $"{Member} in {Group}";
}
