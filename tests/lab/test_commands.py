"""esp sa, policy, route, neighbor and port."""

import json
import os
import secrets

from operator_shell import esp, refusal, report

from lab.sas import inbound, new_sa, outbound
from lab.traffic import answers

KEY = "c0ffee0102030405060708090a0b0c0ddeadbeef"


def rows(table):
    """As awk reads it."""
    headings, *lines = map(str.split, table.splitlines())
    return [dict(zip(headings, line, strict=True)) for line in lines]


def test_a_tunnel_keyed_from_the_command_line_carries_ping(pair, tmp_path):
    west, east = pair.west, pair.east
    back = new_sa(east.wan[4], west.wan[4], connection="c")
    cipher_key, mac_key = secrets.token_hex(16), secrets.token_hex(32)
    (tmp_path / "mac.key").write_text(f"0x{mac_key}\r\n", encoding="utf-16")
    for site, peer, direction in (west, east, "out"), (east, west, "in"):
        esp(site, f"policy add c --local {','.join(site.networks)} --remote {peer.networks[0]} "
                  f"--remote {peer.networks[1]} --action protect --connection c")
        esp(site, f"sa add eastward --connection c --direction {direction} --spi 70000 --source {west.wan[4]} "
                  f"--destination {east.wan[4]} --esn --udp --encryption aes-cbc --encryption-key-file - "
                  f"--integrity hmac-sha256-128 --integrity-key-file {tmp_path}/mac.key", f"{cipher_key}\n")
    esp(east, "sa add --file -", f"// A list.\n[{json.dumps(outbound(back))},]")
    esp(west, "sa add --file - --direction in", json.dumps(back))

    assert answers(west.host, east.address[4])

    [row] = rows(esp(west, "sa list --direction out"))
    assert [row[name] for name in ("ID", "SPI", "ALGORITHM", "PACKETS", "OWNER")] == [
        "eastward", "0x00011170", "aes-cbc+hmac-sha256-128", "1", "rest"]
    shown = {row["FIELD"]: row["VALUE"] for row in rows(esp(east, "sa show eastward"))}
    assert (shown["esn"], shown["udp.sourcePort"], shown["counters.packets"]) == ("true", "4500", "1")
    assert west.address[4] in [row["ADDRESS"] for row in rows(esp(west, "neighbor list --owner learned"))]


def test_add_replaces_only_when_told_to(pair):
    site = pair.west
    esp(site, "policy add web --local 198.19.1.0/24 --remote 198.19.7.0/24 --action bypass --protocol tcp "
              "--remote-ports 443,8000-8080")
    shown = esp(site, "policy show web --json")

    assert "exists already" in refusal(site, "policy add --file - --priority 7", shown)
    assert site.api.get("policies/web") == json.loads(shown)
    assert report(site, "policy add --file - --priority 7 --replace", shown) == {"ok": True, "ids": ["web"]}
    [row] = rows(esp(site, "policy list"))
    assert (row["PRIORITY"], row["PROTOCOL"], row["CONNECTION"]) == ("7", "tcp:any>443,8000-8080", "-")


def test_routes_and_neighbors_go_by_their_addresses(pair):
    site = pair.west
    esp(site, "route add --to 2001:DB8:77:0::/64 --via 2001:db8:1::254")
    esp(site, "neighbor add 'odd id?#%41' --address 198.18.1.77 --mac 02:00:00:00:00:77")

    assert report(site, "neighbor show 'odd id?#%41'")["port"] == "wan"
    assert report(site, "neighbor delete 198.18.1.77")["ids"] == ["odd id?#%41"]
    assert 'no route "absent"' in refusal(site, "route delete 2001:db8:77::/64 absent")
    assert esp(site, "route delete 2001:db8:77::/64") == "Deleted route 2001:db8:77::_64.\n"
    assert site.api.get("routes")["items"] == []


def test_a_fault_is_named_as_it_was_given_and_adds_nothing(pair):
    site, sa = pair.west, inbound(new_sa("198.18.1.2", "198.18.1.1"))

    assert refusal(site, "sa add --file - --spi 5", json.dumps(sa)).startswith("esp: --spi: ")
    assert refusal(site, "sa add --file -", json.dumps([sa, sa | {"id": "b", "spi": 999, "esm": True}])) == (
        'esp: [1].esm: unknown field; did you mean "esn"?\n')
    assert "twice" in refusal(site, "sa add --file - --replace", json.dumps([sa, sa]))
    assert refusal(site, "sa add --file -", '{"spi": 300,\n"SPI": 301}') == 'standard input:1: "SPI" is given twice\n'
    assert site.api.get("sas")["items"] == []


def test_a_key_on_the_command_line_is_refused_and_not_repeated(pair):
    for slip, status in ("--encryption-key", 2), ("--key", 2), ("", 2), ("--encryption-key-file", 1):
        assert KEY[:8] not in refusal(pair.west, f"sa add a --spi 300 {slip} {KEY}", status=status)


def test_a_port_is_added_to_the_file_and_serves_after_a_restart(site):
    gateway, file = site.gateway, site.gateway.config_file
    gateway.start()
    before = f"// Ours.\n{file.read_text()}"
    file.write_text(before)
    os.chown(file, 1, 2)
    file.chmod(0o640)

    assert refusal(site, "port add dmz --side protected --device net_null0 --mtu 5").startswith("esp: --mtu: ")
    assert "exists already" in refusal(site, "port add LAN --side protected --device net_null0")
    assert file.read_text() == before
    assert "Restart" in esp(site, "port add dmz --side protected --device net_null0,no-rx=1 --address 198.19.9.1/24")
    assert (file.stat().st_uid, file.stat().st_gid, file.stat().st_mode & 0o777) == (1, 2, 0o640)

    gateway.process.stop()
    gateway.config = json.loads(file.read_text().removeprefix("// Ours."))
    gateway.start()
    before = file.read_text()
    assert [(row["NAME"], row["LINK"]) for row in rows(esp(site, "port list --side protected"))] == [
        ("lan", "up"), ("dmz", "up")]
    assert report(site, "port show dmz")["addresses"] == ["198.19.9.1/24"]

    site.api.put("routes", {"id": "behind", "to": "198.19.10.0/24", "via": "198.19.9.2"})
    assert 'route "behind" needs port "dmz"' in refusal(site, "port delete dmz")
    assert file.read_text() == before
    site.api.delete("routes", {"id": "behind"})
    assert report(site, "port delete dmz") == {"ok": True, "names": ["dmz"], "needsRestart": True}
    assert [port["name"] for port in json.loads(file.read_text())["ports"]] == ["lan", "wan"]
