"""Records what a release stores and offers, so that later builds can be held to it. docs/releases.md is the guide."""

from lab import ROOT

RELEASED = ROOT / "tests/released"
RELEASES = sorted(folder for folder in RELEASED.iterdir() if folder.is_dir())
