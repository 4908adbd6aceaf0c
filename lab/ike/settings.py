"""strongSwan's files, beginning with the examples in its manual."""

import re

from lab import ROOT, Json


def example(name: str) -> str:
    """The block of docs/ike.md whose first line is a comment that ends in this name."""
    found: str = re.findall(rf"^```\w*\n(#[^\n]*{re.escape(name)}\n.*?)^```", (ROOT / "docs/ike.md").read_text(),
                            re.DOTALL | re.MULTILINE)[0]
    return found


def sections(settings: Json) -> str:
    """In strongSwan's syntax, where a section that comes again adds to the earlier one, and overrides it."""
    return "".join(f"{name} {{\n{sections(value)}}}\n" if isinstance(value, dict) else f"{name} = {value}\n"
                   for name, value in settings.items())


def branch(**settings: object) -> str:
    """Changes to the example's connection."""
    return sections({"connections": {"branch": settings}})


def lan(**settings: object) -> str:
    """Changes to its child."""
    return branch(children={"lan": settings})


def far_end(address: str) -> str:
    """Turns the example round. kernel-libipsec has no ESN and no traps."""
    return (branch(local_addrs=address, remote_addrs="198.18.1.1", dpd_delay=0,
                   local={"id": "branch.example"}, remote={"id": "hq.example"})
            + lan(local_ts="198.19.2.0/24", remote_ts="198.19.1.0/24", esp_proposals="aes256gcm16-ecp384",
                  start_action="none"))
