"""A program written against any release keeps working. The files in releases/ are never regenerated."""

import json
from pathlib import Path

import pytest
from surface import public_surface

import qspca

RELEASES = {path.stem: json.loads(path.read_text()) for path in Path(__file__).with_name("releases").glob("*.json")}


def positional(arguments):
    return [each for each in arguments if not each.startswith("*")]


@pytest.mark.parametrize("version", sorted(RELEASES))
def test_released_names_arguments_defaults_and_flags_stay(version):
    today = public_surface()
    for name, released in RELEASES[version].items():
        assert name in today
        assert set(released) <= set(today[name]), name
        assert positional(today[name])[: len(positional(released))] == positional(released), name
        if not name.startswith(("qspca ", "result ")):
            required = [each for each in set(today[name]) - set(released) if "=" not in each]
            assert not required, name


def test_nothing_becomes_public_by_accident():
    """New names and options go with a new version; CONTRIBUTING.md says how to pin it."""
    assert public_surface() == RELEASES[qspca.__version__]
