"""Notes on blank cells whose default changes a result, and which no study reports as unknown."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from zonewatch.grid.arrays import Bools, Ints
from zonewatch.grid.model import Grid, Note
from zonewatch.grid.readers.layers import Layer
from zonewatch.inputs.listing import some


@dataclass(frozen=True)
class ColumnDefault:
    """A column's default in words, and the rows in which it matters."""

    column: str
    meaning: str
    matters: Callable[[Grid], Bools]
    only_gaps: bool = False
    """Whether it is listed only where other such rows have the column filled."""


def _lines(grid: Grid) -> Bools:
    return grid.branches.is_line & ~grid.branches.is_tie


def _drawing(grid: Grid) -> Bools:
    return grid.loads.p_mw > 0


def _scheduled(grid: Grid) -> Bools:
    """The reference takes whatever is left, and so does a grid's only source."""
    generators = grid.generators
    return ~grid.buses.is_reference[generators.bus] & generators.closed & (len(generators) > 1)


def _movable(grid: Grid) -> Bools:
    generators = grid.generators
    return generators.dispatchable & np.isin(generators.kind, ("synchronous", "converter"))


def _with_groups(count: int, owners: Ints) -> Bools:
    return np.isin(np.arange(count), owners)


def _with_ratios(grid: Grid) -> Bools:
    relays = grid.relays
    return (relays.ct_primary_a > 0) & (relays.vt_primary_v > 0)


DEFAULTS = {
    "branches": (
        ColumnDefault("r_pu", "no resistance", _lines),
        ColumnDefault("b_pu", "no charging", _lines, only_gaps=True),
    ),
    "generators": (
        ColumnDefault("p_mw", "0 MW", _scheduled),
        ColumnDefault("p_max_mw", "no limit to redispatch", _movable),
        ColumnDefault("v_set_pu", "1 pu", lambda grid: grid.generators.holds_voltage, only_gaps=True),
    ),
    "loads": (
        ColumnDefault("p_mw", "0 MW", lambda grid: grid.loads.in_service),
        ColumnDefault("q_mvar", "0 Mvar", _drawing),
        ColumnDefault("customers", "none, so the reliability indices leave them out", _drawing, only_gaps=True),
    ),
    "shunts": (ColumnDefault("b_mvar", "0 Mvar", lambda grid: grid.shunts.g_mw == 0),),
    "relay_schemes": (
        ColumnDefault("wait_s", "0.03 s", lambda grid: grid.relay_schemes.kind == "blocking"),
        ColumnDefault("pickup_a", "200 A", lambda grid: grid.relay_schemes.kind == "differential"),
    ),
    "relays": (
        ColumnDefault("ohms", "primary, though CT and VT ratios are given", _with_ratios),
        ColumnDefault(
            "resistance", "per loop", lambda grid: _with_groups(len(grid.relays), grid.groups.relay), only_gaps=True
        ),
    ),
    "overcurrent_relays": (
        ColumnDefault(
            "amperes", "primary, though a CT ratio is given", lambda grid: grid.overcurrent_relays.ct_secondary_a > 0
        ),
        ColumnDefault(
            "direction",
            "not directional",
            lambda grid: _with_groups(len(grid.overcurrent_relays), grid.overcurrent_groups.relay),
        ),
    ),
}
"""By table."""


def defaults_taken(grid: Grid, table: str, blank: Mapping[str, list[bool]]) -> Iterator[Note]:
    """One note for each column. `blank` tells, by column, which rows were given no value."""
    for default in DEFAULTS.get(table, ()):
        matters = default.matters(grid)
        taken = matters & np.array(blank[default.column], dtype=bool)
        if not taken.any() or (default.only_gaps and np.array_equal(taken, matters)):
            continue
        ids = getattr(grid, table).id
        which = f"{taken.sum()} of {len(ids)} {table.replace('_', ' ')}: {some(ids[taken].tolist())}"
        yield Note("assumed", f"a blank {default.column} is taken as {default.meaning} ({which})")


def bases_taken(grid: Grid, layers: Sequence[Layer]) -> Iterator[Note]:
    """The base power and the frequency of a grid of tables, where they are blank and its branches rest on them."""

    def is_filled(table: str, column: str) -> bool:
        return any(cell is not None for layer in layers for rows in layer.of(table) for cell in rows[column])

    if not any(layer.is_model for layer in layers):
        return
    for column, meaning, dependent in (
        ("base_mva", f"{grid.base_mva:g} MVA", "x_pu"),
        ("frequency_hz", f"{grid.frequency_hz:g} Hz", "c_nf_per_km"),
    ):
        if is_filled("branches", dependent) and not is_filled("grid", column):
            yield Note("assumed", f"a blank {column} of the grid is taken as {meaning}, on which {dependent} rests")
