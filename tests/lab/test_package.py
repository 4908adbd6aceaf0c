"""The package, the tarball and a clone, each on a machine without the checkout."""

import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
from installing import CONFIG, DEB, TARBALL, VERSION, configure, forwards, machine_for, run_by_hand
from test_readme import blocks_of

from lab import ARTIFACTS, ROOT
from lab.container import DOTNET, Container
from lab.gateway import ESP
from lab.hosts import Lab
from lab.sites import Pair

DRIVERS = "/usr/lib/x86_64-linux-gnu/dpdk/pmds-*"


@pytest.fixture(scope="module", autouse=True)
def lintian():
    """It is slow, so it works beside the other tests."""
    with subprocess.Popen(["nice", "lintian", "--allow-root", "--fail-on=error", DEB], text=True,
                          stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as running:
        yield running


@pytest.fixture(scope="module")
def installed():
    with Lab() as lab:
        pair = Pair(lab)
        machine = machine_for(pair)
        machine.run(f"dpkg --install {machine.take(DEB)}")
        yield machine, pair


@pytest.fixture
def machine(installed):
    return installed[0]


def help_of(*words):
    return subprocess.check_output([ESP, *words, "--help"], text=True)


def commands_in(text):
    return re.findall(r"^  ([a-z][\w-]*)", text.partition("\nCommands:")[2], re.MULTILINE)


def needed_by(name, status):
    """The package, the essential ones, and all that those depend on, of what dpkg's status file has installed."""
    stanzas = [dict(re.findall(r"^(\S+): (.*)", stanza, re.MULTILINE)) for stanza in status.split("\n\n")]
    installed = {fields["Package"]: fields for fields in stanzas if fields.get("Status", "").endswith(" installed")}
    needed, waiting = set(), {name} | {each for each, fields in installed.items() if fields.get("Essential") == "yes"}
    while waiting := (waiting & installed.keys()) - needed:
        needed |= waiting
        waiting = {other for each in waiting for field in ("Depends", "Pre-Depends")
                   for other in re.findall(r"(?:^|[,|] )([^ ,:]+)", installed[each].get(field, ""))}
    return needed


def test_it_forwards_with_no_more_than_its_dependencies(installed):
    machine, pair = installed
    assert "is valid" in machine.run(f"esp check --config {CONFIG}")
    needed = shlex.join(needed_by("esp", machine.path("/var/lib/dpkg/status").read_text()))
    # /lib is /usr/lib.
    files = {re.sub("^/usr", "", file) for file in machine.run(f"dpkg-query --listfiles {needed}").splitlines()}
    drivers = machine.run(f"echo {DRIVERS}/*").split()
    machine.run(f"rm {shlex.join(file for file in drivers if file.removeprefix('/usr') not in files)}")
    pair.west.gateway.port("wan")["device"] = "net_af_xdp0,iface=wan"
    configure(machine, pair)

    run_by_hand(machine, pair, f"esp run --config {CONFIG}")
    pair.connect()

    assert forwards(pair)
    loaded = set(re.findall(r" /usr(/lib/\S+)", machine.run("for id in $(pgrep ^esp); do cat /proc/$id/maps; done")))
    assert {"libcoreclr.so", "libssl.so.3", "esp-dataplane"} <= {Path(file).name.removesuffix("-v2") for file in loaded}
    assert loaded - files == set()


def test_every_command_has_a_man_page_with_its_options(machine):
    commands = commands_in(help_of())
    assert {"run", "cert"} <= set(commands)

    pages = machine.run(f"for page in esp esp-{{{','.join(commands)}}}; do MANWIDTH=200 man --warnings $page; done")

    assert "warning:" not in pages
    assert all(f"esp-{command}(1)" in pages and f"ESP-{command.upper()}(1)" in pages for command in commands)
    assert all(option in pages for option in set(re.findall(r"--[\w-]+", help_of("cert", "issue"))))


COMPLETERS = {
    "bash": r"""source /usr/share/bash-completion/completions/esp
        COMP_LINE=$line COMP_POINT=${#line} COMP_WORDS=($line)
        _esp esp "${line##* }" && echo "${COMPREPLY[@]}" """,
    "fish": """fish --command "complete --do-complete '$line'" """,
    # Stand-ins for the two functions that only work at a prompt.
    "zsh": r"""zsh -c 'compadd() { print -l -- ${(M)found:#$PREFIX*} }; _files() { : }
        fpath=(/usr/share/zsh/vendor-completions); autoload _esp
        words=("${(@s: :)1}"); CURRENT=$#words; PREFIX=$words[-1]; _esp' zsh "$line" """,
}


@pytest.mark.parametrize("shell", COMPLETERS)
def test_the_shell_completes_commands_and_options(machine, shell):
    def offered(line):
        return sorted(machine.run(f"line='{line}'\n{COMPLETERS[shell]}").split())

    assert offered("esp ") == sorted(commands_in(help_of()))
    assert offered("esp cert ver") == ["verify"]
    assert offered("esp check --con") == ["--config"]


def test_the_licences_of_what_is_bundled_are_there(machine):
    text = machine.path("/usr/share/doc/esp/copyright").read_text()

    assert all(name in text for name in ("The esp authors", ".NET", "DPDK", "BouncyCastle", "SQLitePCLRaw"))
    assert machine.path("/usr/share/doc/esp/licenses/dotnet/ThirdPartyNotices.txt").stat().st_size > 0


def test_the_tarball_runs_anywhere_and_as_a_service_where_the_manual_puts_it(new_pair):
    machine = machine_for(new_pair)
    machine.run(f"tar --extract --file={machine.take(TARBALL)} --directory=/opt")
    assert machine.run(f"/opt/esp_{VERSION}_amd64/bin/esp --version").startswith(VERSION)
    [steps] = [block for block in blocks_of(ROOT / "docs/deployment.md") if "tar.gz" in block]

    machine.run(f"rm -r /opt/esp_*; cd /tmp; sudo() {{ \"$@\"; }}\n{steps}")
    configure(machine, new_pair)
    machine.run("systemctl enable --now esp")
    new_pair.connect()

    assert forwards(new_pair)


def test_the_dataplane_for_older_cpus_forwards(new_pair):
    # .NET then reports no AVX2 to the control plane. The CPU itself still has it.
    new_pair.west.gateway.environment = "env DOTNET_EnableAVX2=0"
    new_pair.west.gateway.config["dataplane"]["crypto"] = "intrinsics"
    new_pair.start()
    new_pair.connect()

    [dataplane] = new_pair.west.gateway.dataplane_ids()
    assert Path(f"/proc/{dataplane}/exe").resolve().name == "esp-dataplane-v2"
    assert forwards(new_pair)


def clone_of_the_checkout(folder):
    """What `git clone` would give after a commit of everything that git does not ignore."""
    git = ["git", "-c", "user.name=lab", "-c", "user.email=lab@esp.example", f"--git-dir={folder}/origin"]
    for command in (["init", "--quiet", "--bare"], [f"--work-tree={ROOT}", "add", "--all"],
                    [f"--work-tree={ROOT}", "commit", "--quiet", "--message=all"]):
        subprocess.run(git + command, cwd=ROOT, check=True)
    subprocess.run(["git", "clone", "--quiet", folder / "origin", folder / "clone"], check=True)
    return folder / "clone"


def test_a_clone_forwards(new_pair, lab):
    """With ESP_COMPILE_CLONE=1 it is compiled afresh. Otherwise it gets the checkout's programs, if it has their
    very sources."""
    clone = clone_of_the_checkout(lab.folder)
    if os.environ.get("ESP_COMPILE_CLONE") == "1":
        subprocess.run([clone / "build.sh", "build"], check=True, timeout=3600)
    else:
        built_from = re.findall(rf"^{re.escape(str(ROOT))}/(?!artifacts/)(.*) \d+$",
                                (ARTIFACTS / "bin/.sources").read_text(), re.MULTILINE)
        assert len(built_from) > 100 and os.access(clone / "build.sh", os.X_OK)
        assert [name for name in built_from if not (clone / name).exists()] == []
        shutil.copytree(ARTIFACTS / "bin", clone / "artifacts/bin")
        (clone / "artifacts/runtime").symlink_to(DOTNET)
    machine = Container(new_pair.west.gateway.host, is_developers=True)
    machine.run(f"mount -t tmpfs tmpfs {ROOT}")
    shutil.copytree(clone / "artifacts", machine.path("/srv/clone/artifacts"), symlinks=True,
                    ignore=shutil.ignore_patterns("dotnet", "aot", "native"))
    new_pair.west.api.path = machine.path(str(new_pair.west.api.path))
    configure(machine, new_pair, "/srv/gateway.json")
    new_pair.east.gateway.start()

    run_by_hand(machine, new_pair, "env -i /srv/clone/artifacts/bin/esp run --config /srv/gateway.json")
    new_pair.connect()

    assert forwards(new_pair)


def test_lintian_finds_no_error(lintian):
    output, _ = lintian.communicate(timeout=600)

    assert lintian.returncode == 0, output
