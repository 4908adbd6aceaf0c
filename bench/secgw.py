"""DPDK's ipsec-secgw on its fastest software path: librte_ipsec, cpu-crypto and intel-ipsec-mb."""

import dataclasses
import functools
import re
import shlex
import subprocess
from pathlib import Path

from bench.harness import CORE, OUTPUT, Result, on_the_wire
from bench.loads import Load

EAL = ["--no-huge", "-m", "2048", "--no-pci", "--no-shconf", "--no-telemetry"]
AEAD = {"aes128": "aes-128-gcm", "aes256": "aes-256-gcm", "chacha": "chacha20-poly1305"}


@functools.cache
def program() -> Path:
    """Debian's copy of the example, less its demand for receive offloads that virtual ports lack."""
    built = OUTPUT / "ipsec-secgw"
    if built.exists():
        return built
    installed = subprocess.check_output(["dpkg", "--listfiles", "dpdk-doc"], text=True).splitlines()
    main_file = next(Path(name) for name in installed if name.endswith("/ipsec-secgw.c"))
    relaxed = OUTPUT / "ipsec-secgw.c"
    relaxed.write_text(re.sub(r"= RTE_ETH_RX_OFFLOAD_(CHECKSUM|SCATTER)", "= 0", main_file.read_text()))
    others = [str(source) for source in main_file.parent.glob("*.c") if source != main_file]
    dpdk = shlex.split(subprocess.check_output(["pkg-config", "--cflags", "--libs", "libdpdk"], text=True))
    subprocess.run(["cc", "-O3", "-w", relaxed, *others, "-o", built, *dpdk, "-march=native",
                    "-DALLOW_EXPERIMENTAL_API", f"-I{main_file.parents[1]}/common", f"-I{main_file.parent}"],
                   check=True)
    return built


def algorithms(load: Load, spi: int) -> str:
    if load.suite == "cbc":
        return (f"cipher_algo aes-128-cbc cipher_key {load.cipher_key(spi).hex(':')}"
                f" auth_algo sha256-hmac auth_key {load.integrity_key(spi).hex(':')}")
    return f"aead_algo {AEAD[load.suite]} aead_key {load.cipher_key(spi).hex(':')}"


def command(folder: Path, load: Load, device: str | None) -> list[str]:
    family = "ipv6" if "ipv6" in load.options else "ipv4"
    lines = [f"rt {family} dst {load.near(0)} port 0", f"rt {family} dst {load.prefix('198.18.128.0', 17)} port 1"]
    for tunnel in range(load.tunnels):
        for direction, spi, source, destination in load.sas(tunnel):
            ends = (load.near(tunnel), load.far(tunnel))[::1 if direction == "out" else -1]
            lines += [f"sp {family} {direction} esp protect {spi} pri 1 src {ends[0]} dst {ends[1]}"
                      " sport 0:65535 dport 0:65535",
                      f"sa {direction} {spi} {algorithms(load, spi)} mode {family}-tunnel src {source}"
                      f" dst {destination} type {'no-offload' if device else 'cpu-crypto'}"]
    (folder / "secgw.cfg").write_text("\n".join(lines) + "\n")
    crypto = device or ("crypto_aesni_gcm" if load.suite.startswith("aes") else "crypto_aesni_mb")
    return [str(program()), "-l", str(CORE), *EAL, "--vdev", crypto, "--vdev", "net_null0", "--vdev", "net_null1",
            "--", "-p", "3", "-u", "2", "-l", "-w", str(load.replay_window), *(["-e"] if "esn" in load.options else []),
            "--config", f"(0,0,{CORE}),(1,0,{CORE})", "-f", str(folder / "secgw.cfg")]


def measure(load: Load, device: str | None = None) -> Result:
    """With a device, in lookaside mode.

    It has no UDP encapsulation in software, so for that case it sends bare ESP, which is less work.
    """
    load = dataclasses.replace(load, options=load.options - {"udp"})
    with on_the_wire(lambda folder: command(folder, load, device), load) as run:
        return run.result()
