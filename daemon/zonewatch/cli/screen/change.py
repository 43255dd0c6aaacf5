"""`screen --method zbus` for one case: outages, generation shifts and added lines, all at once."""

import cmath
import csv
import math
from typing import Any

import numpy as np

from zonewatch.cli.common.arguments import Study
from zonewatch.cli.common.output import print_json, print_rows
from zonewatch.cli.common.security_arguments import rows_named
from zonewatch.cli.screen.report import document_of, print_screening
from zonewatch.faults.impedances import base_ka
from zonewatch.grid.network import ZERO_IMPEDANCE_PU
from zonewatch.inputs.errors import InputError, Problem
from zonewatch.inputs.jsontext import records
from zonewatch.security.ac.currents import NewLine, Phasors, Shift, with_open_lines
from zonewatch.security.ac.flow import solved_flow
from zonewatch.security.ac.solution import Flow
from zonewatch.security.ac.zbus_screening import screen_change
from zonewatch.security.outages import named_outages

_CURRENTS = {
    "id": "Branch",
    "before": "Before pu:.4f",
    "size": "After pu:.4f",
    "angle": "Angle deg",
    "i_from_ka": "kA:.3f",
}
_VOLTAGES = {"id": "Bus", "before": "Before pu:.4f", "size": "After pu:.4f", "angle": "Angle deg"}


def run_change(study: Study, trips: list[str], shifts: list[str], lines: list[str], every: bool, as_json: bool) -> None:
    moved = [Shift(a, b, mw) for a, b, (mw,) in (_parse(study, "--shift", "FROM,TO,MW", text) for text in shifts)]
    added = [
        NewLine(a, b, complex(*z)) for a, b, z in (_parse(study, "--add-line", "FROM,TO,R,X", text) for text in lines)
    ]
    if any(abs(line.z_pu) < ZERO_IMPEDANCE_PU for line in added):
        raise InputError(Problem("a line needs an impedance", place="--add-line"))
    before = with_open_lines(study.snapshot, added)
    after = before.switched(closed=before.grid.branches.id[len(study.grid.branches) :])
    for outage in named_outages(before, trips):
        after = outage.apply(after)
    island = after.topology.island
    if any(island[shift.from_bus] != island[shift.to_bus] or island[shift.to_bus] < 0 for shift in moved):
        raise InputError(Problem("the two buses must end up in one live island", place="--shift"))
    name = " + ".join([*trips, *(f"shift {text}" for text in shifts), *(f"line {text}" for text in lines)])
    flow = solved_flow(before, study.config.ac)
    screening, state = screen_change(flow, study.config.security, name, after, moved)
    buses, branches = _tables(flow, state)
    if as_json:
        print_json(document_of(screening) | {"buses": buses, "branches": branches})
        return
    print_screening(screening, None, every)
    print_rows("Currents at the from end, largest change first", _CURRENTS, _polar(branches, "i_from"), every)
    print_rows("Voltages, largest change first", _VOLTAGES, _polar(buses, "v"), every)


def _parse(study: Study, flag: str, form: str, text: str) -> tuple[int, int, list[float]]:
    """Two live buses and some numbers. An id with a comma goes in double quotes."""
    place = f"{flag} {text}"
    try:
        parts = [part.strip() for part in next(csv.reader([text]))]
        numbers = [float(part) for part in parts[2:]]
    except (ValueError, csv.Error):
        parts, numbers = [], []
    if len(parts) != len(form.split(",")) or not all(map(math.isfinite, numbers)):
        raise InputError(Problem(f"write it as {form}: two bus ids, and then numbers", place=place))
    a, b = rows_named(parts[:2], study.grid.buses.index, "bus", place).tolist()
    if a == b or not study.snapshot.topology.bus_live[[a, b]].all():
        raise InputError(Problem("it needs two different buses that are both live", place=place))
    return a, b, numbers


def _tables(flow: Flow, state: Phasors) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
    grid = flow.snapshot.grid
    buses = records(id=grid.buses.id, v_before_pu=flow.voltage, v_pu=state.voltage)
    return buses, records(
        id=grid.branches.id,
        i_from_before_pu=flow.end_current_pu[: len(grid.branches)],
        i_from_pu=state.current[0],
        i_to_pu=state.current[1],
        i_from_ka=np.abs(state.current[0]) * base_ka(grid)[grid.branches.from_bus],
    )


def _polar(rows: list[dict[str, Any]], quantity: str) -> list[dict[str, Any]]:
    shown = []
    for row in rows:
        size, angle = cmath.polar(row[f"{quantity}_pu"])
        before = abs(row[f"{quantity}_before_pu"])
        shown.append(row | {"before": before, "size": size, "angle": math.degrees(angle) if size else None})
    return sorted(shown, key=lambda row: -np.nan_to_num(abs(row["size"] - row["before"])))
