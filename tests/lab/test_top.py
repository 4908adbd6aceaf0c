"""esp top, and the ranking of SAs behind it."""

import json
import shlex
import signal

from operator_shell import command

from lab.sas import new_sa, outbound, protect
from lab.traffic import datagram_socket
from lab.waiting import wait_until


def test_the_busiest_are_found_among_thousands(pair):
    west, east, busy = pair.west, pair.east, range(1, 121)
    entries = [("sas", outbound(new_sa(west.wan[4], pair.wire.address[4], id=f"s{n}", connection=f"c{n}")))
               for n in range(7000)]
    entries += [("policies", protect(west.networks, east.networks, id=f"p{n}", connection=f"c{n}", protocol="udp",
                                     remotePorts=[n])) for n in busy]
    changes = [{"op": "put", "kind": kind, "value": value} for kind, value in entries]
    west.api.call("POST", "transactions", {"changes": changes})
    sender = datagram_socket(west.host, west.address[4])

    def ranking_of_one_round():
        """Nothing if no walk was due yet, or if the last one was too long ago to count."""
        before, sent = west.api.get("top"), west.gateway.counter("encrypted")
        if before["items"]:
            return None
        for n in busy:
            sender.sendto(bytes(n), (east.address[4], n))
        wait_until("all are encrypted", lambda: west.gateway.counter("encrypted") == sent + len(busy))
        top = west.api.get("top?limit=100")
        return top if top["items"] else None

    top = wait_until("a walk has seen the round", ranking_of_one_round, 60)

    assert top["sas"] == 7000
    assert [sa["id"] for sa in top["items"]] == [f"s{n}" for n in range(120, 20, -1)]
    # Several rounds may lie between two walks.
    packets, bits = (top["items"][0][rate] * top["seconds"] for rate in ("packetsPerSecond", "bitsPerSecond"))
    assert round(packets) == round(bits / 8 / (20 + 8 + 120)) > 0


def test_reports_follow_the_traffic_and_end_with_their_pipe(pair):
    eastward, _ = pair.connect()
    ping = pair.west.host.start(f"ping -i 0.02 -w 120 {pair.east.address[4]}")
    top = command(pair.west, "top --count 0 --interval 0.1 --json")
    try:
        line = pair.west.gateway.host.run("sh -c " + shlex.quote(
            f"""{top} | grep -F {eastward['id']} --line-buffered | grep -m 1 -v '"encrypted":0,'"""))
    finally:
        ping.stop()

    report = json.loads(line)
    assert report["packetsPerSecond"]["encrypted"] > 0
    assert [port["name"] for port in report["ports"]] == ["lan", "wan"]
    assert [core["core"] for core in report["cores"]] == pair.west.gateway.config["dataplane"]["cores"]


def test_the_live_view_outlasts_a_restart_and_gives_the_terminal_back(site):
    gateway, box = site.gateway, site.gateway.host
    gateway.config["policies"] = [protect(site.networks[:1], ["198.19.2.0/24"])]
    gateway.config["sas"] = [outbound(new_sa(site.wan[4], site.wire.address[4], id="[red]out"))]
    gateway.start()
    for target in "198.19.2.2", "198.19.3.2":
        site.host.start(f"ping -i 0.02 -w 120 {target}")
    tmux = f"tmux -u -f /dev/null -S {box.folder}/tmux"
    script = (f"{command(site, 'sa list')}; modes=$(stty -g); {command(site, 'top --interval 0.1')}; "
              'echo "status $? $([ "$modes" = "$(stty -g)" ] && echo restored)"; read line')
    box.run(f"env LC_ALL=C.UTF-8 {tmux} new-session -d -x 80 -y 24 sh -c {shlex.quote(script)}")

    def shows(*words):
        def screen():
            text = box.run(f"{tmux} capture-pane -p")
            return text if all(word in text for word in words) else None
        return wait_until(f"the screen shows {words}", screen)

    shows("encrypted", "█", "CORE LOAD", "[red]out", "no-policy", "No policy matches.")
    gateway.process.stop(signal.SIGTERM)
    shows("waiting for the gateway")
    gateway.start()
    shows("[red]out")
    box.run(f"{tmux} send-keys q")

    heading, row, note, *_ = shows("status 0 restored").splitlines()
    assert box.run(f"{tmux} display-message -p '#{{alternate_on}} #{{cursor_flag}} #{{wrap_flag}}'") == "0 1 1\n"
    assert "OWNER" in heading and "file" in row and note.startswith("--wide adds")
