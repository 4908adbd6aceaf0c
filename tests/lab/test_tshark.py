"""Wireshark's dissector decrypts what the gateway sends, and finds the ICVs good."""

import pytest
import suites
from dissect import tshark

from lab.sites import FAMILIES
from lab.traffic import Flow

CIPHERS = {
    "aes-gcm-8": "AES-GCM with 8 octet ICV [RFC4106]",
    "aes-gcm-12": "AES-GCM with 12 octet ICV [RFC4106]",
    "aes-gcm-16": "AES-GCM with 16 octet ICV [RFC4106]",
    "aes-cbc": "AES-CBC [RFC3602]",
    "aes-ctr": "AES-CTR [RFC3686]",
    "3des-cbc": "TripleDES-CBC [RFC2451]",
    "des-cbc": "DES-CBC [RFC2405]",
    "null": "NULL",
}
INTEGRITY = {
    None: "NULL",
    "hmac-sha256-128": "HMAC-SHA-256-128 [RFC4868]",
    "hmac-sha384-192": "HMAC-SHA-384-192 [RFC4868]",
    "hmac-sha512-256": "HMAC-SHA-512-256 [RFC4868]",
    "hmac-sha1-96": "HMAC-SHA-1-96 [RFC2404]",
    "hmac-sha256-96": "HMAC-SHA-256-96 [draft-ietf-ipsec-ciph-sha-256-00]",
    "hmac-md5-96": "HMAC-MD5-96 [RFC2403]",
}
KNOWN = [suite for suite in suites.ALL if suite.cipher in CIPHERS and suite.integrity in INTEGRITY]


def table_row(family, suite, sa):
    def key(field):
        return "0x" + sa[field]["key"] if "key" in sa.get(field, {}) else ""

    cells = (f"IPv{family}", sa["source"], sa["destination"], sa["spi"],
             CIPHERS[suite.cipher], key("encryption"), INTEGRITY[suite.integrity], key("integrity"))
    return "uat:esp_sa:" + ",".join(f'"{cell}"' for cell in cells)


@pytest.mark.parametrize("family", FAMILIES)
def test_every_algorithm_that_tshark_knows(pair, watch, family):
    """One capture holds them all, because tshark takes longer to start than to judge."""
    wire, flow = watch(pair.wire, "west"), Flow(pair.west, pair.east, family)
    preferences, expected = ["esp.enable_encryption_decode:TRUE", "esp.enable_authentication_check:TRUE"], []

    for suite in KNOWN:
        eastbound, _ = pair.connect(family, suite)
        preferences.append(table_row(family, suite, eastbound))
        for extra in 0, 1, 2, 3, 1200:
            payload = str(suite).encode() + b"." * extra
            assert flow.carry(payload) == payload
            expected.append(("1", payload.hex()))

    assert tshark(wire, "esp", "esp.icv_good", "udp.payload", preferences=preferences) == expected
