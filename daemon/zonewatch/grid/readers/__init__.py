"""Readers of grid models. Each is imported when a file needs it, as some need an extra."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from importlib import import_module
from pathlib import Path

import numpy as np

from zonewatch.grid.model import Grid
from zonewatch.grid.network import Buses
from zonewatch.grid.readers.code_pages import read_despite_code_page
from zonewatch.grid.readers.layers import PSSE_ADDITIONS, read_layer
from zonewatch.grid.readers.overlay import lay_over
from zonewatch.inputs.errors import InputError, Problem
from zonewatch.inputs.sheets import WORKBOOK_SUFFIXES, table_files
from zonewatch.inputs.text import missing_file

_READERS = {".m": "matpower", ".raw": "psse", ".zip": "cgmes", ".json": "pandapower"}
_REMEDIES = {
    ".csv": "Give the folder that holds buses.csv and the other tables.",
    ".xml": "Give the folder or the zip that holds all the CGMES profiles.",
    ".mat": "In MATPOWER, write it as a .m file with savecase.",
    ".sav": "In PSS/E, save it as a RAW file.",
    ".p": "In pandapower, write it with to_json.",
    ".xls": "Save it as xlsx.",
    ".ods": "Save it as xlsx.",
    **dict.fromkeys(PSSE_ADDITIONS, "Give the RAW file as the grid, and this one with --tables."),
}
_KNOWN = "A grid is a MATPOWER .m, PSS/E .raw, CGMES .zip or pandapower .json file, or a folder or .xlsx of tables."


def read_grid(path: Path, tables: Sequence[Path] = (), encoding: str | None = None) -> Grid:
    """Read any model that we know, lay the tables over it, and check the result."""
    additions = [table for table in tables if table.suffix.lower() in PSSE_ADDITIONS]
    layers = [read_layer(table, encoding) for table in tables if table not in additions]
    reader = _reader_of(path)
    try:
        if reader is None:
            if additions:
                raise InputError(Problem("it belongs to a PSS/E model, and the grid is tables", str(additions[0])))
            grid = Grid(name=path.resolve().name if path.is_dir() else path.stem, buses=Buses.of())
            layers.insert(0, read_layer(path, encoding, is_model=True))
        else:
            grid = _read_model(reader, path, encoding)
        for addition in additions:
            apply = import_module(f"{__name__}.psse").apply_psse_file
            grid = read_despite_code_page(partial(apply, grid, addition), encoding)
    except InputError as error:
        problems = (*error.problems, *(problem for layer in layers for problem in layer.problems))
        raise InputError(*dict.fromkeys(problems)) from None
    return lay_over(grid, layers, str(path))


def _read_model(reader: str, path: Path, encoding: str | None) -> Grid:
    """An emergency rating that only repeats the normal one becomes 0, so that it follows a table's new rating."""
    read = partial(getattr(import_module(f"{__name__}.{reader}"), f"read_{reader}"), path)
    grid: Grid = read(encoding) if reader == "cgmes" else read_despite_code_page(read, encoding)  # Its names are ids.
    normal, emergency = grid.branches.rating_mva, grid.branches.emergency_rating_mva
    own = np.where(emergency == normal, 0.0, emergency)
    return replace(grid, branches=grid.branches.with_columns(emergency_rating_mva=own))


def _reader_of(path: Path) -> str | None:
    """The reader's name, or None for our own tables."""
    if not path.exists():
        raise InputError(missing_file(path))
    suffix = path.suffix.lower()
    if path.is_dir():
        tables = table_files(path)
        has_cim = any(file.suffix.lower() in (".xml", ".zip") for file in path.iterdir())
        if has_cim and not any(file.stem.lower() in ("bus", "buses", "grid") for file in tables):
            return "cgmes"
        if not tables:
            raise InputError(Problem("the folder holds no tables and no CGMES files", str(path), remedy=_KNOWN))
        return None
    if suffix not in (*_READERS, *WORKBOOK_SUFFIXES):
        remedy = _REMEDIES.get(suffix, _KNOWN)
        raise InputError(Problem("this kind of file is not read as a grid", str(path), remedy=remedy))
    return _READERS.get(suffix)
