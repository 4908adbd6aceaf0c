"""SAs with fresh keys, in the shape of the configuration file and the REST API."""

import itertools
import secrets
from dataclasses import dataclass
from typing import Any

from lab import Json

CONNECTION = "lab"

_SALT_BYTES = {"aes-gcm": 4, "aes-gmac": 4, "aes-ctr": 4, "aes-ccm": 3, "chacha20": 4}
INTEGRITY_KEY_BYTES = {
    "hmac-sha256-128": 32, "hmac-sha384-192": 48, "hmac-sha512-256": 64, "hmac-sha1-96": 20, "aes-xcbc-96": 16,
    "hmac-sha256-96": 32, "hmac-md5-96": 16,
}

_spis = itertools.count(0x1001)


@dataclass(frozen=True)
class Suite:
    cipher: str
    key_bits: int

    # None with a combined algorithm.
    integrity: str | None = None

    def __str__(self) -> str:
        return f"{self.cipher}/{self.key_bits}" + (f"+{self.integrity}" if self.integrity else "")

    def fresh_keys(self) -> Json:
        salt = sum(size for family, size in _SALT_BYTES.items() if self.cipher.startswith(family))
        fields = {"encryption": _keyed(self.cipher, self.key_bits // 8 + salt)}
        if self.integrity:
            fields["integrity"] = _keyed(self.integrity, INTEGRITY_KEY_BYTES.get(self.integrity, 0))
        return fields


def _keyed(algorithm: str, key_bytes: int) -> Json:
    return {"algorithm": algorithm} | ({"key": secrets.token_hex(key_bytes)} if key_bytes else {})


AES_GCM = Suite("aes-gcm-16", 128)


def new_sa(source: str, destination: str, suite: Suite = AES_GCM, **fields: Any) -> Json:
    """What both ends of an SA agree on: all but its direction."""
    spi = next(_spis)
    return {"id": f"sa-{spi:x}", "connection": CONNECTION, "spi": f"0x{spi:x}", "source": source,
            "destination": destination, **suite.fresh_keys(), **fields}


def inbound(sa: Json) -> Json:
    return sa | {"direction": "in"}


def outbound(sa: Json, **fields: Any) -> Json:
    return sa | {"direction": "out"} | fields


def protect(local: list[str], remote: list[str], **fields: Any) -> Json:
    """A policy that sends this traffic through the SAs of `new_sa`."""
    return {"id": CONNECTION, "local": local, "remote": remote, "action": "protect", "connection": CONNECTION, **fields}
