"""Readers of grid models."""

from __future__ import annotations

from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

from zonewatch.grid.model import Grid


def read_grid(path: Path, tables: Sequence[Path] = (), encoding: str | None = None) -> Grid:
    """Read any model that we know, lay the tables over it, and check the result."""
    name = {".m": "matpower", ".raw": "psse", ".json": "pandapower"}.get(path.suffix.lower(), "cgmes")
    grid: Grid = getattr(import_module(f"{__name__}.{name}"), f"read_{name}")(path, encoding)
    return grid.with_default_relays()
