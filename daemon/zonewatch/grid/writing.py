"""A grid as tables in our own format: the whole of it, or the part that an engineer fills in over a model."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from zonewatch.grid.columns import Table
from zonewatch.grid.model import TABLES, Grid
from zonewatch.grid.readers.layers import FORMAT
from zonewatch.grid.readers.matpower import FREQUENCY_ASSUMED

Sheets = dict[str, tuple[list[str], list[Sequence[Any]]]]

# A model's structure, impedances and schedule are left to the model, so that its next edition takes effect.
_EDITED = {
    "buses": "name base_kv substation v_min_pu v_max_pu x y",
    "branches": "name rating_mva emergency_rating_mva length_km r0_pu x0_pu winding_from winding_to "
    "neutral_r_from_ohm neutral_x_from_ohm neutral_r_to_ohm neutral_x_to_ohm",
    "generators": "name kind rated_mva r1_pu x1_pu r0_pu x0_pu earthed fault_mva r_over_x x0_over_x1 r0_over_x0 "
    "fault_current_pu cost_per_mwh margin_mw must_run dispatchable preference",
    "loads": "sheddable shed_cost_per_mwh customers",
}
_LEFT_TO_THE_MODEL = ("cost_points", "shunts", "motors", "switches")
_IN_OHMS = {"branches": {"x0_pu": ("r0_ohm", "x0_ohm")}, "couplings": {"xm_pu": ("rm_ohm", "xm_ohm")}}


def whole_grid(grid: Grid) -> Sheets:
    """Tables that read back as this grid. Of the network's columns, those that say nothing are left out."""
    sheets = {"grid": _heading(grid)}
    if notes := [(note.kind, note.text) for note in grid.notes]:
        sheets["notes"] = ["kind", "text"], list(notes)
    for name in TABLES:
        table: Table = getattr(grid, name)
        if len(table) or name not in _LEFT_TO_THE_MODEL:
            edited = _EDITED.get(name, " ".join(table.columns())).split()
            columns = table.columns()
            shown = (key for key in columns if columns[key].required or key in edited or _says(table, key))
            sheets[name] = _sheet(grid, name, shown)
    return sheets


def tables_to_edit(grid: Grid) -> Sheets:
    """Tables to lay over the grid's model. Untouched they change nothing: what is unknown stays empty."""
    sheets = {"grid": _heading(grid)}
    for name, table in TABLES.items():
        if name not in _LEFT_TO_THE_MODEL:
            shown = [*table.KEY, *_EDITED[name].split()] if name in _EDITED else table.columns()
            sheets[name] = _sheet(grid, name, shown)
    return sheets


def _heading(grid: Grid) -> tuple[list[str], list[Sequence[Any]]]:
    frequency_hz = None if FREQUENCY_ASSUMED in grid.notes else grid.frequency_hz
    return ["format", "name", "base_mva", "frequency_hz"], [(FORMAT, grid.name, grid.base_mva, frequency_hz)]


def _says(table: Table, name: str) -> bool:
    values, default = getattr(table, name), table.columns()[name].default
    return bool(np.any((values != default) & (values == values)))


def _sheet(grid: Grid, name: str, shown: Iterable[str]) -> tuple[list[str], list[Sequence[Any]]]:
    table: Table = getattr(grid, name)
    columns: dict[str, list[Any]] = {}
    for key in shown:
        values, target = getattr(table, key).tolist(), table.columns()[key].target
        if target:
            ids = [*getattr(grid, target).index, None]
            values = [ids[row] for row in values]
        columns[key] = values
        columns |= {heading: [None] * len(table) for heading in _IN_OHMS.get(name, {}).get(key, ())}
    return list(columns), list(zip(*columns.values(), strict=True))
