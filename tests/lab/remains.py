"""Searches the memory and the vector registers of a process that the test has started for what is left of keys."""

import ctypes
import os
from pathlib import Path

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from lab import ARTIFACTS

PAGE, PIECE = 4096, 8
ZEROS = bytes(PAGE)

# In the order of native/crypto/esp_crypto.h.
CIPHERS = ["null", "aes-gcm-8", "aes-gcm-12", "aes-gcm-16", "aes-ccm-8", "aes-ccm-12", "aes-ccm-16", "aes-gmac",
           "chacha20-poly1305", "aes-cbc", "aes-ctr", "3des-cbc", "des-cbc"]
INTEGRITIES = ["null", "hmac-sha256-128", "hmac-sha384-192", "hmac-sha512-256", "hmac-sha1-96", "aes-xcbc-96",
               "hmac-sha256-96", "hmac-md5-96"]

libc = ctypes.CDLL(None, use_errno=True)
crypto = ctypes.CDLL(str(ARTIFACTS / "native/libesp_crypto.so"))
crypto.esp_other_create.restype = ctypes.c_void_p
engine = ctypes.c_void_p(crypto.esp_other_create())


class KeyRequest(ctypes.Structure):
    _fields_ = [("key", ctypes.c_char_p), ("integrity_key", ctypes.c_char_p), ("numbers", ctypes.c_uint8 * 8)]


def expanded(cipher, key, salt, integrity="null", integrity_key=b""):
    """As the engines hold it: round keys, powers of the hash key, and the hash's states after the HMAC pads."""
    request = KeyRequest(key + salt, integrity_key, (
        CIPHERS.index(cipher), INTEGRITIES.index(integrity), len(key), len(integrity_key), len(salt), 8, 16, 0))
    size = crypto.esp_key_size(ctypes.byref(request))
    room = ctypes.create_string_buffer(size + 64)
    start = -ctypes.addressof(room) % 64
    crypto.esp_key_expand(engine, ctypes.byref(request), ctypes.byref(room, start))
    return room.raw[start:start + size]


def secrets_of(sa, suite):
    """Each form in which some engine, driver or card takes the SA's keys, by name."""
    both = bytes.fromhex(sa["encryption"].get("key", ""))
    key, salt = both[:suite.key_bits // 8], both[suite.key_bits // 8:]
    integrity_key = bytes.fromhex(sa.get("integrity", {}).get("key", ""))
    forms = {
        "key": key,
        "integrity key": integrity_key,
        "HMAC pads": bytes(byte ^ pad for pad in (0x36, 0x5C) for byte in integrity_key[:16]),
        "expanded key": expanded(suite.cipher, key, salt, suite.integrity or "null", integrity_key),
    }
    if suite.cipher.startswith("aes"):
        hash_key = Cipher(algorithms.AES(key), modes.ECB()).encryptor().update(bytes(16))
        forms |= {"hash key": hash_key + hash_key[::-1], "round keys of both directions": expanded("aes-cbc", key, b""),
                  "intel-ipsec-mb's hash keys": expanded("aes-gmac", key, salt)}
    return forms


def pieces_of(sa, suite):
    """Names each run of eight bytes in the secrets, as a number. Those with little variety could be anything's."""
    return {int.from_bytes(form[at:at + PIECE], "little"): f"{suite} {sa['direction']}: {name}"
            for name, form in secrets_of(sa, suite).items() for at in range(len(form) - PIECE + 1)
            if len(set(form[at:at + PIECE]) - {0}) >= PIECE - 1}


def registers_of(thread):
    """The XSAVE area, as the kernel has saved it."""
    seize, interrupt, get_set, detach, xstate, all_children = 0x4206, 0x4207, 0x4204, 17, 0x202, 0x40000000
    area = ctypes.create_string_buffer(16384)
    vector = (ctypes.c_size_t * 2)(ctypes.addressof(area), len(area))

    def trace(request, address=0, data=None):
        assert libc.ptrace(request, thread, ctypes.c_void_p(address), data) == 0, os.strerror(ctypes.get_errno())

    trace(seize)
    trace(interrupt)
    os.waitpid(thread, all_children)
    trace(get_set, xstate, vector)
    trace(detach)
    return area.raw


def memory_of(process):
    """Each writable mapping without its empty pages, also those that a core dump leaves out."""
    with open(f"/proc/{process}/mem", "rb", buffering=0) as memory:
        for line in Path(f"/proc/{process}/maps").read_text().splitlines():
            span, rights, _, _, _, name = (line + " ").split(" ", 5)
            start, end = (int(bound, 16) for bound in span.split("-"))
            # Packet sockets' rings hold only frames, and cannot be read this way.
            if rights.startswith("rw") and "socket:" not in name:
                yield f"{span} {name.strip()}", b"".join(pages_of(memory, start, end))


def pages_of(memory, start, end):
    for at in range(start, end, 256 * PAGE):
        try:
            chunk = os.pread(memory.fileno(), min(256 * PAGE, end - at), at)
        except OSError:
            # A file may be mapped beyond its end.
            return
        yield from (page for first in range(0, len(chunk), PAGE) if (page := chunk[first:first + PAGE]) != ZEROS)


def places_of(process):
    yield from memory_of(process)
    for thread in Path(f"/proc/{process}/task").iterdir():
        yield f"the registers of {(thread / 'comm').read_text().strip()}", registers_of(int(thread.name))


def search(process, pieces, salt):
    """What is found, and where. Any fifteen bytes of a secret hold an aligned piece."""
    found, wanted = set(), set(pieces)
    for place, content in places_of(process):
        found |= {(pieces[piece], place) for piece in wanted.intersection(memoryview(content).cast("Q"))}
        if salt in content:
            found.add(("salt", place))
    return sorted(found)
