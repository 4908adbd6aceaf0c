using static Esp.Control.Tests.Imports;

namespace Esp.Control.Tests;

public class StateImportTests
{
    [Fact]
    public void A_plain_tunnel_needs_no_remark()
    {
        XfrmImport import = Import(Script(inState: "replay-seq 77"));
        Assert.Empty(import.Remarks());
        SameJson($$"""
            {'id': 'xfrm-1-out-1001', 'connection': 'xfrm-1', 'direction': 'out', 'spi': '0x00001001', 'mode': 'tunnel',
             'source': '198.18.1.1', 'destination': '198.18.1.2', 'sequence': 1073741824,
             'encryption': {'algorithm': 'aes-gcm-16', 'key': '{{Key}}'} }
            """, Json(import.Sas[0].ToJsonString()));
        string[] names = ["direction", "lookup", "replayWindow", "sequence"];
        Assert.Equal("in spi-destination 32 77", string.Join(' ', names.Select(name => import.Sas[1][name])));
        Assert.Contains(import.Notes, note => note.Detail.Contains("IVs"));
    }

    [Fact]
    public void The_mirror_swaps_directions_and_counters()
    {
        XfrmImport import = Import(Script($"{Gcm} replay-oseq 5", "replay-seq 9"), mirror: true);
        Assert.Equal(["in 5", $"out {9 + (1 << 30)}"], import.Sas.Select(sa => $"{sa["direction"]} {sa["sequence"]}"));
        Assert.Equal("198.19.0.0/24", (string?)import.Policies[0]["local"]![0]);
    }

    [Theory]
    [InlineData("flag esn replay-oseq 1 replay-oseq-hi 2", "sequence", "9663676417")]
    [InlineData("replay-oseq 0xfffffff0", "sequence", "4294967287")]
    [InlineData("replay-oseq 010", "sequence", "1073741832")]
    [InlineData("replay-window 0", "replayWindow", null)]
    [InlineData("extra-flag oseq-may-wrap", "replayWindow", "0")]
    [InlineData("flag nopmtudisc", "df", "'clear'")]
    [InlineData("tfcpad 65535", "tfc", "{'padTo':'mtu'}")]
    [InlineData("encap espinudp 4500 4501 0.0.0.0", "udp", "{'sourcePort':4500,'destinationPort':4501}")]
    [InlineData("limit time-hard 90 limit time-use-hard 60 limit time-soft 70 limit byte-hard 500 used-bytes 200",
        "lifetime", "{'soft':{'seconds':60},'hard':{'seconds':60,'bytes':300}}")]
    public void An_option_is_carried_over(string option, string field, string? value) =>
        Assert.Equal(value, Import(Script($"{Gcm} {option}")).Sas[0][field]?.ToJsonString().Replace('"', '\''));

    [Theory]
    [InlineData($"{Gcm} mark 5 mask 0xff", "mark")]
    [InlineData($"{Gcm} if_id 5", "if_id")]
    [InlineData($"{Gcm} ctx system_u:object_r:ipsec_spd_t", "ctx")]
    [InlineData($"{Gcm} mode beet", "beet")]
    [InlineData($"{Gcm} proto ah", "not ESP")]
    [InlineData($"{Gcm} reqid 9", "no policy")]
    [InlineData($"{Gcm} sel src 198.18.0.0/25 dst 0.0.0.0/0", "less traffic")]
    [InlineData($"{Gcm} encap espintcp 4500 4500 0.0.0.0", "espintcp")]
    [InlineData($"{Gcm} pcpu-num 1", "\"pcpu-num\"")]
    [InlineData($"{Gcm} {Key}", "one of its words")]
    [InlineData($"aead 'rfc4106(gcm(aes))' 0x{Key16} 128", "has 16 bytes")]
    [InlineData("aead 'rfc4106(gcm(aes))' 0x0000000000000000000000000000000000000000 128", "lockdown")]
    [InlineData($"enc 'cbc(twofish)' 0x{Key16}", "cbc(twofish)")]
    [InlineData($"enc aes 0x{Key16} auth-trunc sha1 0x{Key} 160", "160 bits")]
    [InlineData($"enc aes 0x{Key16} auth sha256 0x{Key16}{Key16}", "--allow-legacy-algorithms")]
    [InlineData($"enc aes 0x{Key16}", "without integrity")]
    public void A_state_that_would_change_its_meaning_is_left_out_and_its_policy_stays(string state, string cause)
    {
        XfrmImport import = Import(Script(state));
        import.Says("in:1: left out", cause);
        Assert.Equal(("protect", "in"), (import.Actions(), (string?)Assert.Single(import.Sas)["direction"]));
    }

    [Theory]
    [InlineData("replay-window 0", "accepts replayed packets")]
    [InlineData("flag decap-dscp", "decap-dscp")]
    [InlineData("output-mark 7", "output-mark")]
    [InlineData("limit time-hard 60", "begins again")]
    [InlineData(Gcm, "has the keys of the state at in:1")]
    public void A_difference_is_named(string option, string words) =>
        Import(Script(inState: option)).Says("in:2: note", words);

    [Fact]
    public void SHA_256_keeps_the_kernels_truncation_and_a_key_may_be_text()
    {
        XfrmImport import = Import(Script($"enc aes 0x{Key16} auth 'hmac(sha256)' 'a b'"), legacy: true);
        import.Says("in:1: note", "96 bits");
        SameJson($"{{'algorithm': 'hmac-sha256-96', 'key': '612062{new string('0', 58)}'}}",
            import.Sas[0]["integrity"]);
    }
}
