"""Readers of grid models."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from zonewatch.grid.model import Grid


def read_grid(path: Path, tables: Sequence[Path] = (), encoding: str | None = None) -> Grid:
    """Read any model that we know, lay the tables over it, and check the result."""
    raise NotImplementedError
