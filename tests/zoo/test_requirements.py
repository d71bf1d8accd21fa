import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]


@pytest.mark.parametrize(
    ("library", "version"),
    [
        ("xarray", "2025.7.1"),  # It cannot write a tree to memory.
        ("jax", "0.11.1"),  # Its scans take quadratic time.
        ("arviz", "0.23.0"),  # It cannot be imported where the home folder is read-only.
    ],
)
def test_a_version_known_to_be_broken_is_ruled_out(library, version):
    allowed = [item.specifier for item in map(Requirement, PROJECT["dependencies"]) if item.name == library]
    assert allowed
    assert not any(version in specifier for specifier in allowed)
