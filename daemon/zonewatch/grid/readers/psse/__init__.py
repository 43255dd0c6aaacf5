"""PSS/E: RAW files of versions 32 to 35, with sequence (.seq) and contingency (.con) files."""

from __future__ import annotations

from pathlib import Path

from zonewatch.grid.model import Grid
from zonewatch.grid.readers.psse.lines import Lines
from zonewatch.grid.readers.psse.network import build_grid
from zonewatch.grid.readers.psse.raw import parse_raw


def read_psse(path: Path, encoding: str | None = None) -> Grid:
    return build_grid(parse_raw(Lines(path, encoding)), str(path), path.stem)
