"""PSS/E: RAW files of versions 32 to 35, with sequence (.seq) and contingency (.con) files."""

from dataclasses import replace
from pathlib import Path

from zonewatch.grid.model import Grid, Note
from zonewatch.grid.readers.psse.contingencies import apply_contingencies
from zonewatch.grid.readers.psse.lines import Lines
from zonewatch.grid.readers.psse.network import build_grid
from zonewatch.grid.readers.psse.raw import parse_raw
from zonewatch.grid.readers.psse.sequence import apply_sequence

_COMPANIONS = {".seq": apply_sequence, ".con": apply_contingencies}


def read_psse(path: Path, encoding: str | None = None) -> Grid:
    """A RAW file, with the .seq and .con files of the same name beside it."""
    grid = build_grid(parse_raw(Lines(path, encoding)), str(path), path.stem)
    for suffix in _COMPANIONS:
        spellings = (path.with_suffix(spelling) for spelling in (suffix, suffix.upper(), suffix.title()))
        if companion := next((file for file in spellings if file.is_file()), None):
            note = Note("assumed", f"{companion.name} belongs to {path.name}, and was read with it")
            grid = apply_psse_file(replace(grid, notes=(*grid.notes, note)), companion, encoding)
    return grid


def apply_psse_file(grid: Grid, path: Path, encoding: str | None = None) -> Grid:
    """The grid with the data of a .seq or .con file. Applying a file twice changes nothing."""
    grid = _COMPANIONS[path.suffix.lower()](grid, Lines(path, encoding))
    return replace(grid, notes=tuple(dict.fromkeys(grid.notes)))
