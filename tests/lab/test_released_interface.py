"""Today's build offers all that each release did. docs/releases.md describes the lists."""

import pytest

from lab.hosts import Lab
from lab.releases import RELEASES
from lab.releases.declared import declared_by
from lab.releases.interface import Interface
from lab.releases.record import record
from lab.sites import Site, Wire

each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


@pytest.fixture(scope="module")
def declared():
    with Lab() as lab:
        gateway = Site(Wire(lab), "west", 1).gateway
        gateway.start()
        return declared_by(gateway)


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """Today's build, recorded as if it were a release."""
    folder = tmp_path_factory.mktemp("recording")
    record(folder)
    return folder


def read(folder, name):
    return Interface.parse((folder / f"interface/{name}.txt").read_text())


def assert_kept(release, name, today):
    released = read(release, name)
    assert released.facts
    if broken := released.broken_by(today):
        pytest.fail("\n".join([f"Release {release.name} has promised:", *broken]), pytrace=False)


@each_release
@pytest.mark.parametrize("name", ["routes", "configuration", "commands"])
def test_all_that_was_declared_still_is(declared, release, name):
    assert_kept(release, name, declared[name])


@each_release
@pytest.mark.parametrize("name", ["reports", "metrics"])
def test_all_that_was_reported_still_is(recording, release, name):
    assert_kept(release, name, read(recording, name))


@each_release
def test_the_recorder_runs_every_command(release):
    commands, run = ({subject for subject, _, _ in read(release, name).facts} for name in ("commands", "reports"))

    assert commands - run == set()


@pytest.mark.parametrize("released, kept, broken", [
    ("a: offers x y", "a: offers x y z", "a: offers x z"),
    ("a: is null string", "a: is string", "a: is number string"),
    ("a: is", "a: is string", "b: is string"),
    ("a: needs x y", "a: needs x", "a: needs x y z"),
    ("a: equals 1", "a: equals 1\nb: equals 2", "a: equals 2"),
    ("a: from 9", "b: from 10", "a: from 10"),
    ("a: to 10", "a: to inf", "a: to 9"),
])
def test_an_addition_passes_and_a_break_is_named(released, kept, broken):
    before, wider, narrower = (Interface.parse(f"[subject]\n{facts}") for facts in (released, kept, broken))

    assert before.broken_by(wider) == []
    [message] = before.broken_by(narrower)
    assert message.startswith(f"[subject] {released} -- ")
