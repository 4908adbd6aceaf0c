"""Every algorithm at every key size."""

from lab.sas import INTEGRITY_KEY_BYTES, Suite

AES_BITS = (128, 192, 256)
AES_COMBINED = ("aes-gcm-8", "aes-gcm-12", "aes-gcm-16", "aes-ccm-8", "aes-ccm-12", "aes-ccm-16", "aes-gmac")

ALL = [
    *(Suite(cipher, bits) for cipher in AES_COMBINED for bits in AES_BITS),
    Suite("chacha20-poly1305", 256),
    *(Suite("aes-cbc", 128, integrity) for integrity in INTEGRITY_KEY_BYTES),
    Suite("aes-cbc", 192, "hmac-sha384-192"),
    Suite("aes-cbc", 256, "hmac-sha512-256"),
    Suite("aes-cbc", 128, "null"),
    Suite("aes-ctr", 128, "hmac-sha256-128"),
    Suite("aes-ctr", 192, "aes-xcbc-96"),
    Suite("aes-ctr", 256, "hmac-sha1-96"),
    Suite("null", 0, "hmac-sha256-128"),
    Suite("null", 0, "aes-xcbc-96"),
    Suite("3des-cbc", 192, "hmac-sha1-96"),
    Suite("des-cbc", 64, "hmac-md5-96"),
]
