"""Makes the guest's kernel and initramfs from Debian's packages, which are unpacked under artifacts/, not installed."""

import re
import shutil
import subprocess
import tempfile
from pathlib import Path

from lab import ARTIFACTS, LabError

HERE = Path(__file__).resolve().parent
FOLDER = ARTIFACTS / "guest"
PACKAGES = FOLDER / "packages"
BUSYBOX = PACKAGES / "bin/busybox"
INITRAMFS = FOLDER / "initramfs.cpio"

# The guest has no modprobe, so it loads at boot all that XFRM may ask for.
MODULES = """virtio_pci virtio_net xfrm_user esp4 esp6 sha512_generic ctr drbg seqiv echainiv authenc
    authencesn ghash-generic gcm ccm chacha_generic poly1305_generic chacha20poly1305 des_generic xcbc
    """.split()


def build() -> tuple[Path, Path]:
    """The kernel and the initramfs, made only if they are absent or stale."""
    if not PACKAGES.exists():
        _download()
    sources = [PACKAGES, Path(__file__), HERE / "init.sh", HERE / "services.c"]
    if not INITRAMFS.exists() or INITRAMFS.stat().st_mtime < max(source.stat().st_mtime for source in sources):
        with tempfile.TemporaryDirectory(dir=FOLDER) as scratch:
            _pack(Path(scratch))
    return next(PACKAGES.glob("boot/vmlinuz-*")), INITRAMFS


def extend(initramfs: Path, files: dict[str, Path], folder: Path) -> Path:
    """A copy with these files as well. Linux unpacks one archive over another."""
    with tempfile.TemporaryDirectory(dir=folder) as name:
        root, extended = Path(name, "root"), folder / initramfs.name
        _lay_out(files, root)
        extended.write_bytes(initramfs.read_bytes() + _archive(root).read_bytes())
    return extended


def libraries_of(*programs: Path) -> dict[str, Path]:
    """Those that the host would load, by their place in the guest."""
    return {library: Path("/", library) for library in re.findall(r"[ \t]/(\S+)", _run("ldd", *programs))}


def _run(*command: str | Path, folder: Path | None = None) -> str:
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if result.returncode != 0:
        raise LabError(f"{command[0]} failed: {result.stderr}")
    return result.stdout


def _download() -> None:
    kernel = re.findall(r"linux-image-\d\S+", _run("apt-cache", "depends", "linux-image-cloud-amd64"))[0]
    FOLDER.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=FOLDER) as name:
        scratch = Path(name)
        _run("apt-get", "download", kernel, "busybox-static", folder=scratch)
        for package in scratch.glob("*.deb"):
            _run("dpkg-deb", "--extract", package, scratch / "unpacked")
        (scratch / "unpacked").rename(PACKAGES)


def _in_load_order(names: list[str]) -> list[Path]:
    files = {path.stem: path for path in PACKAGES.rglob("*.ko")}
    ordered: list[Path] = []

    def add(name: str) -> None:
        if files[name] not in ordered:
            for needed in re.findall(rb"[\w-]+", re.findall(rb"\0depends=([^\0]*)", files[name].read_bytes())[0]):
                add(needed.decode())
            ordered.append(files[name])

    for name in names:
        add(name)
    return ordered


def _lay_out(files: dict[str, Path], root: Path) -> None:
    for name, source in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source, root / name)
        (root / name).chmod(0o755)


def _archive(root: Path) -> Path:
    _run("sh", "-c", 'find . | "$0" cpio -o -H newc >../packed', BUSYBOX, folder=root)
    return root.parent / "packed"


def _pack(scratch: Path) -> None:
    root = scratch / "root"
    # Busybox's own ip knows no xfrm. The libraries of the host's include the libc that services.c needs.
    ip = Path("/bin/ip")
    files = {"init": HERE / "init.sh", "bin/busybox": BUSYBOX, "sbin/ip": ip} | libraries_of(ip)
    files |= {f"modules/{index:02}-{path.name}": path for index, path in enumerate(_in_load_order(MODULES))}
    _lay_out(files, root)
    for name in "proc", "dev":
        (root / name).mkdir()
    _run("gcc", "-O2", "-Wall", "-Wextra", "-Werror", HERE / "services.c", "-o", root / "sbin/services")
    _archive(root).rename(INITRAMFS)


if __name__ == "__main__":
    build()
