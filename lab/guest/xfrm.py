"""An SA in the gateway's own words, put into those of `ip xfrm`."""

from lab import Json

_COMBINED = {
    "aes-gcm-8": ("rfc4106(gcm(aes))", 64),
    "aes-gcm-12": ("rfc4106(gcm(aes))", 96),
    "aes-gcm-16": ("rfc4106(gcm(aes))", 128),
    "aes-ccm-8": ("rfc4309(ccm(aes))", 64),
    "aes-ccm-12": ("rfc4309(ccm(aes))", 96),
    "aes-ccm-16": ("rfc4309(ccm(aes))", 128),
    "aes-gmac": ("rfc4543(gcm(aes))", 128),
    "chacha20-poly1305": ("rfc7539esp(chacha20,poly1305)", 128),
}
_CIPHERS = {
    "aes-cbc": "cbc(aes)",
    "aes-ctr": "rfc3686(ctr(aes))",
    "3des-cbc": "cbc(des3_ede)",
    "des-cbc": "cbc(des)",
    "null": "ecb(cipher_null)",
}
_INTEGRITY = {
    "hmac-sha256-128": ("hmac(sha256)", 128),
    "hmac-sha384-192": ("hmac(sha384)", 192),
    "hmac-sha512-256": ("hmac(sha512)", 256),
    "hmac-sha1-96": ("hmac(sha1)", 96),
    "aes-xcbc-96": ("xcbc(aes)", 96),
    "hmac-sha256-96": ("hmac(sha256)", 96),
    "hmac-md5-96": ("hmac(md5)", 96),
}


def state(sa: Json) -> str:
    mode, sequence = sa.get("mode", "tunnel"), sa.get("sequence", 0)
    words = [f"xfrm state add {_ends(sa)} spi {sa['spi']} mode {mode}", _algorithms(sa)]
    # Without af-unspec a tunnel carries only the family of its own ends.
    flags = ["af-unspec"] * (mode == "tunnel") + ["esn"] * sa.get("esn", False)
    if flags:
        words += ["flag", *flags]
    words.append(f"replay-window 64 replay-seq {sequence & 0xFFFFFFFF} replay-oseq {sequence & 0xFFFFFFFF}")
    if sa.get("esn"):
        words.append(f"replay-seq-hi {sequence >> 32} replay-oseq-hi {sequence >> 32}")
    if "udp" in sa:
        anywhere = "::" if ":" in sa["source"] else "0.0.0.0"
        words.append(f"encap espinudp {sa['udp']['sourcePort']} {sa['udp']['destinationPort']} {anywhere}")
    if "tfc" in sa:
        words.append(f"tfcpad {sa['tfc']['padTo']}")
    return " ".join(words)


def policy(direction: str, source: str, destination: str, sa: Json) -> str:
    """Demands ESP, so that Linux neither sends nor accepts this traffic in the clear."""
    return (f"xfrm policy add src {source} dst {destination} dir {direction}"
            f" tmpl {_ends(sa)} mode {sa.get('mode', 'tunnel')}")


def _ends(sa: Json) -> str:
    return f"src {sa['source']} dst {sa['destination']} proto esp"


def _algorithms(sa: Json) -> str:
    cipher, key = sa["encryption"]["algorithm"], sa["encryption"].get("key")
    if cipher in _COMBINED:
        name, bits = _COMBINED[cipher]
        return f"aead {name} 0x{key} {bits}"
    words = f"enc {_CIPHERS[cipher]} " + (f"0x{key}" if key else "''")
    if sa["integrity"]["algorithm"] != "null":
        name, bits = _INTEGRITY[sa["integrity"]["algorithm"]]
        words += f" auth-trunc {name} 0x{sa['integrity']['key']} {bits}"
    return words
