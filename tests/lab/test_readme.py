"""The README's commands, as a newcomer types them on a machine with the interfaces eth1 and eth2."""

import re

from lab import ROOT
from lab.container import Container
from lab.hosts import Host, link

# These tasks would run this test again, or take many minutes. A clone has its own test.
TOO_LONG = re.compile(r"^\./build\.sh (test|bench|fpga|fuzz)\b.*", re.MULTILINE)
CLONING = re.compile(r"^(git clone .*|cd esp)$", re.MULTILINE)


def blocks_of(page):
    """The shell commands of each block, but for those after a line `<!-- not run: REASON -->`."""
    found = re.findall(r"^(<!-- not run: .+ -->\n+)?```(sh|bash|shell|console)\n((?s:.*?))^```", page.read_text(),
                       re.MULTILINE)
    return ["".join(re.findall(r"^\$ ((?:.*\\\n)*.*\n)", text, re.MULTILINE)) if kind == "console" else text
            for excuse, kind, text in found if not excuse]


def test_the_commands_of_the_readme_succeed(lab):
    commands = "".join(blocks_of(ROOT / "README.md")).replace("\\\n", " ")
    assert "./build.sh" in commands and re.search(r"\besp [a-z]", commands)
    host, switch = Host(lab, "newcomer"), Host(lab, "switch")
    for interface in "eth1", "eth2":
        link(host, interface, switch, interface)
    machine = Container(host, is_developers=True)

    script = TOO_LONG.sub(r"./build.sh help | grep '^  \1 '", CLONING.sub("", commands))
    machine.run(f'sudo() {{ "$@"; }}; cd {ROOT}; set -x\n{script}', seconds=900)
