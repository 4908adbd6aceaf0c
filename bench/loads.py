"""What a benchmark sends. The addresses and keys mirror wire/packets.c."""

from dataclasses import dataclass
from ipaddress import IPv4Address, IPv6Address

SUITES = ["aes128", "aes256", "cbc", "chacha"]
OPTIONS = [*SUITES, "ipv6", "esn", "udp", "random"]
REPLAY_WINDOW = 1024


@dataclass(frozen=True)
class Load:
    direction: str
    ip_bytes: int  # 0 for IMIX
    tunnels: int
    options: frozenset[str] = frozenset()
    seconds: float = 1
    warm_up: float = 0.5
    queues: int = 1
    mpps: float = 0  # 0 for as fast as the gateway goes
    checks_order: bool = False

    @staticmethod
    def parse(case: str) -> "Load":
        """From DIRECTION:BYTES:TUNNELS[:OPTION,...]."""
        direction, size, tunnels, *rest = case.split(":")
        options = frozenset(option for part in rest for option in part.split(","))
        load = Load(direction, 0 if size == "imix" else int(size), int(tunnels), options)
        if direction not in ("encrypt", "decrypt") or not options <= set(OPTIONS) or options >= {"cbc", "esn"} \
                or not (size == "imix" or 48 <= load.ip_bytes <= 1400) or not 1 <= load.tunnels <= 1 << 20:
            raise ValueError(case)
        return load

    @property
    def suite(self) -> str:
        return next((suite for suite in SUITES if suite in self.options), SUITES[0])

    @property
    def replay_window(self) -> int:
        """Only GCM lets the generator number its packets at no cost. The others repeat theirs."""
        return REPLAY_WINDOW if self.direction == "encrypt" or self.suite.startswith("aes") else 0

    def variables(self) -> dict[str, str]:
        values = {"ENCRYPT": self.direction == "encrypt", "BYTES": self.ip_bytes, "TUNNELS": self.tunnels,
                  "SUITE": SUITES.index(self.suite), "SECONDS": self.seconds, "WARM_UP": self.warm_up,
                  "QUEUES": self.queues, "MPPS": self.mpps, "ORDER": self.checks_order,
                  **{option.upper(): True for option in self.options}}
        return {f"WIRE_{name}": str(float(value)) for name, value in values.items()}

    def address(self, ipv4: str, offset: int = 0) -> str:
        number = int(IPv4Address(ipv4)) + offset
        return str(IPv6Address("2001:db8::") + number if "ipv6" in self.options else IPv4Address(number))

    def prefix(self, ipv4: str, length: int, offset: int = 0) -> str:
        return f"{self.address(ipv4, offset)}/{length + 96 if 'ipv6' in self.options else length}"

    def near(self, tunnel: int) -> str:
        return self.prefix("198.18.0.0", 24, (tunnel >> 16) * 512)

    def far(self, tunnel: int) -> str:
        return self.prefix("198.19.0.0", 32, tunnel & 0xFFFF)

    def sas(self, tunnel: int) -> list[tuple[str, int, str, str]]:
        """Direction, SPI, source and destination of the tunnel's two SAs."""
        own, peer = self.address("198.18.1.1"), self.address("198.18.128.0", tunnel & 0x7FFF)
        return [("out", 0x100000 + tunnel, own, peer), ("in", 0x200000 + tunnel, peer, own)]

    def cipher_key(self, spi: int) -> bytes:
        """With its salt, if it has one."""
        return spi.to_bytes(4, "big") * {"aes128": 5, "cbc": 4}.get(self.suite, 9)

    @staticmethod
    def integrity_key(spi: int) -> bytes:
        return spi.to_bytes(4, "big") * 8
