"""Runs the commands that recording the state has no use for, so that every report and exit status is seen."""

import secrets
from pathlib import Path

from lab.gateway import CORES, ESP, Gateway
from lab.releases.files import keep, write_json
from lab.releases.observer import Observer
from lab.releases.states import over_tls
from lab.sites import Pair
from lab.traffic import datagram_socket
from lab.waiting import wait_until


def tour_gateway(pair: Pair, observer: Observer) -> None:
    """The west gateway runs with the sample entries."""
    gateway = pair.west.gateway
    shown = {"sa": "gcm-16-in", "policy": "bypass", "route": "east", "neighbor": "host", "port": "wan"}
    for noun, name in shown.items():
        observer.ask(gateway, f"{noun} list")
        observer.ask(gateway, f"{noun} show", name)
    observer.ask(gateway, "top", "--count 1 --interval 0.2")
    observer.ask(gateway, "explain", f"{pair.west.address[4]} {pair.east.address[4]} --protocol udp"
                                     " --source-port 5000 --destination-port 5000")
    _probe(pair, observer)
    _browse(gateway, observer)
    for route in "/v1/health", "/v1/counters":
        observer.note_json(f"GET {route}", "reply", gateway.api.get(route.removeprefix("/v1/")))
    for route in "/docs/index.html", "/openapi/v1.json", "/v1/sas/absent", "/v1/sas?limit=0":
        observer.reports.note(f"GET {route}", "status", "equals", [gateway.api.request("GET", route)[0]])

    asking = "--config esp.json --json"
    for command, arguments, case in (
            ("sa show", f"absent {asking}", "an unknown id"),
            ("sa list", "--api unix:absent.sock --json", "no gateway"),
            ("sa list", f"{over_tls('revoked')} --json", "a revoked certificate"),
            ("route add", f"--to 198.19.50.0/24 --port lan {over_tls('tenant')} --json", "a refusal"),
            ("explain", f"{pair.west.address[4]} 198.19.3.3 {asking}", "a packet that is dropped"),
            ("trace", f"--spi 999 --seconds 1 {asking}", "no packet"),
            ("run", "--config esp.json", "a state directory that is in use")):
        observer.attempt(gateway, command, arguments, case)


def _probe(pair: Pair, observer: Observer) -> None:
    gateway, sender = pair.west.gateway, datagram_socket(pair.west.host, pair.west.address[4])
    for command, arguments in ("trace", "--destination 198.19.5.1"), ("capture", "probe.pcapng"):
        process = gateway.host.start(f"env -C {gateway.host.folder} sh -c"
                                     f" '{ESP} {command} {arguments} --count 1 --config esp.json --json 2>/dev/null'")
        wait_until(f"esp {command} has seen a packet",
                   lambda: sender.sendto(b"probe", ("198.19.5.1", 9)) and process.popen.poll() is not None)
        observer.note_end(command, "success", process.wait(), process.output())


def _browse(gateway: Gateway, observer: Observer) -> None:
    process = gateway.host.start(f"{ESP} api browse --config {gateway.config_file} --json")
    wait_until("esp api browse listens", lambda: process.output().endswith("\n"))
    observer.note_end("api browse", "SIGTERM", process.stop(), process.output())


def tour_cluster(gateway: Gateway, observer: Observer) -> None:
    """It takes the cluster apart."""
    observer.ask(gateway, "cluster status")
    observer.attempt(gateway, "cluster drain", "--config esp.json --json", "the last node")
    observer.ask(gateway, "cluster resume", "b")
    observer.ask(gateway, "cluster remove", "b")
    observer.ask(gateway, "cluster service-group delete", "west")
    observer.note_audit(gateway)


def tour_peer(pair: Pair, observer: Observer) -> None:
    """It changes the entries of the east gateway."""
    gateway, west = pair.east.gateway, pair.west.gateway.host.folder
    password = f"--password-file {west}/password"
    observer.ask(gateway, "connection import", f"{west}/connection.p7m {password}")
    for noun, name in ("sa", "branch-in"), ("policy", "branch"), ("neighbor", pair.west.wan[6]):
        observer.ask(gateway, f"{noun} delete", name)
    observer.ask(gateway, "group create", f"short 239.192.0.2 --member west {password}")
    observer.ask(gateway, "group delete", "short")
    gateway.process.stop()
    (gateway.host.folder / "restored").mkdir()
    observer.run(gateway, "restore", f"{west}/backup.p7m --config restored/esp.json {password}")


def tour_files(pair: Pair, observer: Observer, target: Path) -> None:
    """These commands need no running gateway. What they write for later use is kept."""
    gateway, folder, run = pair.west.gateway, pair.west.gateway.host.folder, observer.run
    (folder / "kek").write_text(secrets.token_hex(32) + "\n")
    run(gateway, "bundle seal", "ca.crt sealed.p7m --password-file password --kek-file kek")
    run(gateway, "bundle open", "sealed.p7m opened --kek-file kek")
    keep(folder, target / "bundles", "sealed.p7m", "kek")
    run(gateway, "cert show", "tenant.crt")
    run(gateway, "cert verify", "--anchor ca.crt tenant.crt")
    for command in "encrypt", "decrypt":
        run(gateway, command, f"--config {target}/stopped/esp.json probe.pcapng {command}ed.pcap")

    run(gateway, "init", "--config init.json --protected lan --protected-address 198.19.1.1/24 --unprotected wan"
                         f" --unprotected-address 198.18.1.1/24 --via 198.18.1.2 --cores {CORES[0]}")
    run(gateway, "port add", "dmz --side protected --device net_null0 --config init.json")
    run(gateway, "port delete", "dmz --config init.json")
    state = ("ip xfrm state add src 198.18.1.1 dst 198.18.1.2 proto {} spi 0x1001 mode tunnel"
             f" aead 'rfc4106(gcm(aes))' 0x{secrets.token_hex(20)} 128\n")
    policy = ("ip xfrm policy add src 198.19.1.0/24 dst 198.19.2.0/24 dir out"
              " tmpl src 198.18.1.1 dst 198.18.1.2 proto esp mode tunnel\n")
    (folder / "whole.sh").write_text(state.format("esp") + policy)
    (folder / "partial.sh").write_text(state.format("esp") + policy + state.format("ah"))
    run(gateway, "import xfrm", "whole.sh --config init.json --output imported.json")
    # These settings cannot stand with those of the gateway that runs.
    write_json(folder / "offload.json", {
        "stateDirectory": "offload-state", "api": {"listen": "unix:offload.sock"}, "masterKey": {"credential": "esp"},
        "dataplane": {"crypto": "cryptodev", "cryptoDevices": ["crypto_aesni_mb"], "hugePages": False},
        "ports": [{"name": "lan", "side": "protected", "device": "net_af_packet0,iface=absent"},
                  {"name": "wan", "side": "unprotected", "device": "net_null0", "offload": "fpga",
                   "registers": "unix:absent.sock"}]})
    run(gateway, "check", "--config offload.json")
    keep(folder, target / "configurations", "init.json", "imported.json", "offload.json")

    (folder / "invalid.json").write_text('{ "prots": [] }')
    for command, arguments, case in (
            ("", "--version", "--version"), ("", "--help", "--help"), ("", "absent", "an unknown command"),
            ("check", "", "a missing option"), ("check", "--config esp.json --absent", "an unknown option"),
            ("top", "--count many", "a wrong value"), ("schema", "", "success"),
            ("check", "--config invalid.json --json", "an invalid file"),
            ("run", "--config invalid.json", "an invalid file"),
            ("doctor", "--config offload.json --json", "a fault"),
            ("offload self-test", "--config offload.json --json", "a card that fails"),
            ("import xfrm", "partial.sh --output partial.json --json", "a state that is left out"),
            ("cert verify", "--anchor ca.crt --crl ca.crl revoked.crt --json", "a revoked certificate"),
            ("bundle open", "sealed.p7m opened --password-file kek --json", "a wrong password")):
        observer.attempt(gateway, command, arguments, case)
