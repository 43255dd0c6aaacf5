"""The result of `screen`, for people and for programs."""

from typing import Any

import numpy as np

from zonewatch.cli.common.output import print_notes, print_rows, say
from zonewatch.grid.arrays import Bools
from zonewatch.inputs.jsontext import records
from zonewatch.inputs.listing import counted
from zonewatch.security.ac.islands import state_of
from zonewatch.security.screening import Screening
from zonewatch.security.violations import Violations

_METHODS = {"dc": "by DC factors", "zbus": "by the Zbus method", "ac": "in AC"}
_STYLES = {"normal": "green", "alert": "yellow", "restorative": "yellow", "unknown": "yellow"}
_NOW = {"element": "Element", "kind": "Violation", "value": "Value", "limit": "Limit", "excess": "Beyond it"}
_SPLITS = {"id": "Outage", "load": "Load lost MW:.1f", "generation": "Generation lost MW:.1f"}


def document_of(screening: Screening, confirmed: Bools | None = None, failure: str = "") -> dict[str, Any]:
    """The JSON document. `confirmed` marks the outages that had a full AC flow; `failure` is the base flow's."""
    state = state_of(screening, failure)
    document: dict[str, Any] = {"operating_state": state.state, "reason": state.reason} | screening.record()
    if confirmed is not None:
        for row, solved in zip(document["contingencies"], confirmed.tolist(), strict=True):
            row["confirmed"] = solved
    return document


def print_screening(screening: Screening, confirmed: Bools | None, every: bool, failure: str = "") -> None:
    state, total = state_of(screening, failure), len(screening.outages)
    counts = ", ".join(f"{count:,} {status}" for status, count in screening.counts.items() if count) or "none"
    say(f"{screening.snapshot.grid.name}: {counted(total, 'outage')} {_METHODS[screening.method]}: {counts}.", "bold")
    say(f"{state.state.capitalize()}. {state.reason}", _STYLES.get(state.state, "red"))
    print_rows("Violated now", _NOW, _rows(screening, screening.base.worst_first()), every)
    _print_after(screening, confirmed, every)
    ids = screening.outages.id
    unsolved = records(id=ids[screening.unsolved])
    print_rows("Outages without a solution: treat them as insecure", {"id": "Outage"}, unsolved, every)
    splits = np.flatnonzero(screening.islanding)
    splits = splits[np.lexsort((-screening.lost_generation_mw[splits], -screening.lost_load_mw[splits]))]
    lost = records(id=ids[splits], load=screening.lost_load_mw[splits], generation=screening.lost_generation_mw[splits])
    print_rows("Outages that split the grid", _SPLITS, lost, every)
    if notes := _notes(screening, confirmed):
        say()
        print_notes(notes)


def _print_after(screening: Screening, confirmed: Bools | None, every: bool) -> None:
    worst = screening.worst.take(screening.worst.contingency >= 0)
    rows, keys = _rows(screening, worst), np.sort(screening.after.key)
    counts = np.searchsorted(keys, worst.key, "right") - np.searchsorted(keys, worst.key)
    for row, count in zip(rows, counts, strict=True):
        row["outages"] = count
    headings = _NOW | {"contingency": "Worst outage", "outages": "Outages"}
    if confirmed is not None and not confirmed[worst.contingency].all():
        headings["basis"] = "From"
        for row, solved in zip(rows, confirmed[worst.contingency], strict=True):
            row["basis"] = "AC flow" if solved else "estimate"
    print_rows("Violated after an outage, worst first", headings, rows, every)


def _rows(screening: Screening, violations: Violations) -> list[dict[str, Any]]:
    rows = screening.records(violations)
    for row in rows:
        value, limit, unit = row["value"], row["limit"], row["unit"]
        if unit == "pu":
            row |= {"element": f"bus {row['element']}", "excess": f"{abs(value - limit):.4f} pu"}
            row |= {"value": f"{value:.4f} pu", "limit": f"{limit:.4f} pu"}
        else:
            row |= {"value": f"{value:.2f} {unit}", "limit": f"{limit:.2f} {unit}"}
            row["excess"] = f"{row['loading_pct'] - 100:.1f}%"
        row["kind"] = row["kind"].replace("_", " ")
    return rows


def _notes(screening: Screening, confirmed: Bools | None) -> list[str]:
    notes = list(screening.notes)
    if len(screening.base):
        notes.append("what is violated now is listed once; an outage that leaves it violated counts as violated")
    if unmonitored := np.count_nonzero(screening.unmonitored):
        notes.append(f"branches that nothing checks, for want of a rating or an impedance: {unmonitored:,}")
    if screening.method == "dc":
        notes.append("DC screening sees neither voltage nor reactive power; --method ac does")
    if confirmed is not None and (screened := np.count_nonzero(~confirmed & ~screening.unsolved)):
        solved = np.count_nonzero(confirmed)
        notes.append(f"{solved:,} outages had their full AC flow and {screened:,} a linear estimate; --full solves all")
    return notes
