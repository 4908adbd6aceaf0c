"""Records artifacts/bin/esp as tests/released/VERSION. Run it as `./build.sh record`."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from lab import LabError
from lab.cluster.etcd import Etcd
from lab.gateway import ESP
from lab.hosts import Lab
from lab.releases import RELEASED, tour
from lab.releases.declared import declared_by
from lab.releases.groups import record_groups
from lab.releases.observer import Observer
from lab.releases.states import StateRecorder
from lab.sites import Pair


def record(target: Path) -> None:
    observer = Observer()
    with Lab() as lab:
        pair = Pair(lab)
        states = StateRecorder(pair, observer, target)
        states.start()
        lists = declared_by(pair.west.gateway) | {"reports": observer.reports, "metrics": observer.metrics}
        states.record_stop()
        states.record_power_cut()
        etcd = Etcd(lab)
        states.found_cluster(etcd)
        states.record_cluster(etcd)
        tour.tour_gateway(pair, observer)
        tour.tour_cluster(pair.west.gateway, observer)
        pair.west.gateway.process.stop()
        tour.tour_peer(pair, observer)
        tour.tour_files(pair, observer, target)
    with Lab() as lab:
        record_groups(Pair(lab), observer, target)
    for name, interface in lists.items():
        interface.save(target / f"interface/{name}.txt")


def main() -> None:
    build = subprocess.run([ESP, "--version"], capture_output=True, text=True, check=True).stdout
    target = RELEASED / build.split("+")[0].strip()
    if target.exists():
        raise LabError(f"{target} is recorded already, and must stay as it is; raise Version in Directory.Build.props")
    with tempfile.TemporaryDirectory() as scratch:
        record(Path(scratch))
        (Path(scratch) / "build.txt").write_text(build)
        shutil.copytree(scratch, target)
    # Root has made the files, and the owner of the checkout is to commit them.
    owner = RELEASED.stat()
    for path in target, *target.rglob("*"):
        shutil.chown(path, owner.st_uid, owner.st_gid)
        path.chmod(0o755 if path.is_dir() else 0o644)
    print(f"Recorded {target}.")


if __name__ == "__main__":
    try:
        main()
    except LabError as error:
        sys.exit(f"record: {error}")
