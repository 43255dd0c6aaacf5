"""Where the tests find grids, other people's files and programs, and system tools."""

import os
import shutil
from functools import cache
from importlib.metadata import distribution
from pathlib import Path

import pytest

from zonewatch.grid.readers import read_grid

ROOT = Path(__file__).resolve().parents[2]
DEMO_SITE = ROOT / "config" / "demo"


def public_file(relative):
    """A file of ../shared/public, which is read in place and never copied."""
    path = ROOT.parent / "shared" / "public" / relative
    if not path.exists():
        pytest.skip(f"the public test data is not beside the checkout: shared/public/{relative}")
    return path


def matpower_file(name):
    return Path(distribution("matpower").locate_file(f"matpower/data/{name}.m"))


@cache
def matpower_grid(name):
    return read_grid(matpower_file(name))


class Peer:
    """Another program's module, imported on first use: every worker collects all tests, and few of them need it."""

    def __init__(self, name):
        self._name = name

    def __getattr__(self, attribute):
        if attribute.startswith("_") or attribute == "pytestmark":  # Collection looks for these on every global.
            raise AttributeError(attribute)
        return getattr(pytest.importorskip(self._name), attribute)


def find_tool(name):
    """A program's path, or None. In CI a missing one fails the test."""
    path = shutil.which(name, path=os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin"]))
    if path is None and os.environ.get("CI"):
        pytest.fail(f"{name} is not installed, and CI must have it")
    return path


def need_tool(name):
    return find_tool(name) or pytest.skip(f"{name} is not installed")
