"""Who may use the API, and that keys go in and never come out."""

import base64
import stat
from pathlib import Path

from lab.sas import Suite, inbound, new_sa, outbound
from lab.traffic import Flow
from lab.waiting import wait_until

CBC = Suite("aes-cbc", 256, "hmac-sha256-128")


def test_only_owner_and_group_can_open_the_api(site):
    site.gateway.launch("sh -c 'umask 0 && exec \"$@\"' sh")
    site.gateway.wait_until_healthy()

    assert stat.S_IMODE(site.api.path.stat().st_mode) == 0o660
    assert stat.S_IMODE(site.gateway.state_directory.stat().st_mode) == 0o700


def spellings(sa):
    for field in "encryption", "integrity":
        if field in sa:
            start = bytes.fromhex(sa[field]["key"])[:9]
            yield from (start, start.hex().encode(), start.hex().upper().encode(), base64.b64encode(start))


def test_no_key_is_in_any_reply_log_or_state_file(new_pair):
    west, gateway, api = new_pair.west, new_pair.west.gateway, new_pair.west.api
    from_file = new_sa(new_pair.east.wan[4], west.wan[4], CBC)
    gateway.config["sas"] = [inbound(from_file)]
    new_pair.start()
    sas = [from_file, *new_pair.connect(), *new_pair.connect(suite=CBC, lifetime={"soft": {"packets": 1}})]
    for _ in range(2):
        assert Flow(west, new_pair.east).carry(b"traffic") == b"traffic"
    audit = gateway.state_directory / "audit.jsonl"
    wait_until("an event names an SA", lambda: audit.exists() and "soft-lifetime" in audit.read_text())

    sa, key = outbound(sas[1]), sas[1]["encryption"]["key"]
    wrong = [sa | {"encryption": {"algorithm": "aes-gcm-16", "key": bad}} for bad in (key + "00", key + "zz", [key])]
    wrong += [sa | {"encryption": key}, sa | {"encryption": {"algorithm": key, "key": "aes-gcm-16"}}, sa | {"key": key}]
    refusals = [api.request("PUT", f"/v1/sas/{sa['id']}", body) for body in wrong]
    replies = [api.request("PUT", f"/v1/sas/{sa['id']}", sa)]
    replies += [api.request("GET", f"/v1/{route}") for route in (
        "health", "sas", "policies", "routes", "neighbors", "counters", "ports", "audit",
        *(f"sas/{each['id']}" for each in sas))]
    assert [status for status, _ in refusals + replies] == [400] * len(refusals) + [200] * len(replies)

    said = [text.encode() for _, text in refusals + replies]
    said += [Path(f"/proc/{process}/cmdline").read_bytes() for process in gateway.host.process_ids()]
    gateway.process.stop()
    said += [path.read_bytes() for path in (gateway.process.log, *gateway.state_directory.rglob("*")) if path.is_file()]
    assert [spelling for each in sas for spelling in spellings(each) if any(spelling in text for text in said)] == []
