"""Moves and limits as records, and as the words that an operator reads."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from zonewatch.grid.arrays import Floats
from zonewatch.inputs.listing import counted, listed
from zonewatch.security.dispatch.controls import Controls

Record = dict[str, Any]

_MIN_MW = 1e-6
_MAX_NAMED = 6


def unit_records(controls: Controls, before_mw: Floats, after_mw: Floats, moved_only: bool = True) -> list[Record]:
    """The units that move between two changes, largest first; or else all that run, in the model's order."""
    generators = controls.snapshot.grid.generators
    start, end = controls.output_mw(before_mw), controls.output_mw(after_mw)
    rows = np.flatnonzero(np.abs(end - start) > _MIN_MW if moved_only else controls.snapshot.topology.generator_on)
    if moved_only:
        rows = rows[np.lexsort(((end - start)[rows], -np.round(np.abs(end - start)[rows], 3)))]
    columns = zip(generators.id[rows], generators.name[rows], start[rows].tolist(), end[rows].tolist(), strict=True)
    return [{"id": id_, "name": name, "from_mw": a, "p_mw": b, "change_mw": b - a} for id_, name, a, b in columns]


def shed_records(controls: Controls, before_mw: Floats, after_mw: Floats) -> list[Record]:
    grid, shed = controls.snapshot.grid, controls.shed_mw(after_mw - before_mw)
    rows = np.flatnonzero(shed > _MIN_MW)
    return [
        {"id": grid.loads.id[row], "at": grid.bus_label(grid.loads.bus[row]), "shed_mw": float(shed[row])}
        for row in rows[np.argsort(-shed[rows], kind="stable")]
    ]


def actions(moves: Sequence[Record], shed: Sequence[Record]) -> str:
    """As in "lower A by 5.0 MW and raise B by 5.0 MW"; empty if there is nothing to do. Shedding is never left out."""
    parts = [
        f"{'raise' if move['change_mw'] > 0 else 'lower'} {move['name'] or move['id']} by {_mw(move['change_mw'])}"
        for move in moves[:_MAX_NAMED]
    ]
    if len(moves) > _MAX_NAMED:
        parts.append(f"move {counted(len(moves) - _MAX_NAMED, 'more unit')}")
    if shed:
        where = shed[0]["at"] if len(shed) == 1 else counted(len(shed), "load")
        parts.append(f"shed {_mw(sum(load['shed_mw'] for load in shed))} at {where}")
    return listed(parts)


def beyond(rows: Sequence[Record]) -> str:
    """The first of some violations: "A stays 5.0 MW beyond its limit after the outage of B (2 limits in all)"."""
    row = rows[0]
    when = "" if row["contingency"] is None else f" after the outage of {row['contingency']}"
    others = f" ({len(rows)} limits in all)" if len(rows) > 1 else ""
    return f"{row['element']} stays {_mw(row['value'] - row['limit'], row['unit'])} beyond its limit{when}{others}"


def _mw(amount: float, unit: str = "MW") -> str:
    return f"{abs(amount):.1f} {unit}" if abs(amount) >= 0.05 else f"less than 0.1 {unit}"
