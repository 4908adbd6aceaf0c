"""Hosts, links and gateways in network namespaces, for the demo and the tests. docs/testing.md is the guide."""

from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
ARTIFACTS = ROOT / "artifacts"

Json = dict[str, Any]


class LabError(Exception):
    """A step that the lab relies on did not work."""
