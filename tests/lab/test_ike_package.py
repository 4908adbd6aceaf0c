"""The manual's steps, with the packages and Debian's charon-systemd, under a real systemd."""

import json

from installing import CONFIG, DEB, VERSION

from lab import ARTIFACTS
from lab.container import Container
from lab.ike.settings import example
from lab.ike.sites import IkePair

PACKAGES = DEB, ARTIFACTS / f"packages/esp-strongswan_{VERSION}_amd64.deb"


def test_the_installed_plugin_keys_the_installed_gateway(lab):
    pair = IkePair(lab)
    machine = Container(pair.gateway.host)
    pair.west.api.path = machine.path("/run/esp/api.sock")
    machine.run("dpkg --install " + " ".join(map(machine.take, PACKAGES)))
    # The machine's libraries may be of another security update.
    machine.run(f"dpkg --install --force-depends-version {machine.take(ARTIFACTS / 'strongswan/charon-systemd.deb')}")
    machine.path(CONFIG).write_text(json.dumps({name: pair.gateway.config[name] for name in ("dataplane", "ports")}))
    machine.path("/etc/strongswan.d/esp.conf").write_text(example("/etc/strongswan.d/esp.conf"))
    machine.path("/etc/swanctl/conf.d/branch.conf").write_text(pair.connections)
    pair.start_theirs()

    machine.run("systemctl restart esp strongswan")

    try:
        pair.await_tunnel()
    finally:
        print(machine.run("journalctl --no-pager --lines=60"))
    assert len(pair.keyed("sas")) >= 2
    machine.run("systemctl stop strongswan")
    assert pair.keyed("sas") == [] and [policy["action"] for policy in pair.keyed("policies")] == ["discard"]
    assert "GPL-2.0-or-later" in machine.path("/usr/share/doc/esp-strongswan/copyright").read_text()
