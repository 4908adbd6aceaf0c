"""How the demos speak."""

import sys
import textwrap


def step(title: str) -> None:
    print(f"\n\033[1m{title}\033[0m" if sys.stdout.isatty() else f"\n{title}", flush=True)


def show(text: str) -> None:
    print(textwrap.indent(text.rstrip().expandtabs(4), "    "), flush=True)
