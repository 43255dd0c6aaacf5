"""A grid's line, in the ohms and siemens that waveforms are measured in."""

import math

import numpy as np

from zonewatch.faults.impedances import Impedances, base_ohm
from zonewatch.faults.records.location import LineData
from zonewatch.grid.model import Grid
from zonewatch.inputs.errors import InputError, Problem, did_you_mean

ZERO_OVER_POSITIVE_CAPACITANCE = 0.65
"""Usual for an overhead line. Models do not hold the zero-sequence capacitance."""


def line_data(grid: Grid, impedances: Impedances, branch: int) -> LineData:
    branches = grid.branches
    ohm = float(base_ohm(grid)[branches.from_bus[branch]])
    if math.isnan(ohm):
        rule = f"line {branches.id[branch]} has no base kV, so there are no ohms and no amperes"
        raise InputError(Problem(rule, remedy="Give base_kv in the model, or in a buses table laid over it."))
    b1_s, length_km = max(float(branches.b_pu[branch]), 0.0) / ohm, float(branches.length_km[branch])
    return LineData(
        z1_ohm=complex(impedances.branch_z1[branch]) * ohm,
        z0_ohm=complex(impedances.branch_z0[branch]) * ohm,
        b1_s=b1_s,
        b0_s=ZERO_OVER_POSITIVE_CAPACITANCE * b1_s,
        length_km=length_km if length_km > 0 else None,
        z0_doubtful=math.isnan(branches.x0_pu[branch]) or is_coupled(grid, branch),
    )


def relay_row(grid: Grid, relay: str) -> int:
    if relay not in grid.relays.index:
        remedy = did_you_mean(relay, grid.relays.index) or "A relay's id is its line's and its bus's: LINE@BUS."
        raise InputError(Problem(f"the grid has no distance relay {relay!r}", remedy=remedy))
    return grid.relays.index[relay]


def line_relays(grid: Grid, end: int) -> list[int]:
    """The rows of the relays at one end of a line: Main 1, then Main 2."""
    return sorted(np.flatnonzero(grid.relay_breaker == end).tolist(), key=lambda row: grid.relays.main_1[row] != "")


def far_relay(grid: Grid, relay: str) -> str | None:
    """The relay at the other terminal, of the same main if there is one. A line of three terminals has none."""
    row = relay_row(grid, relay)
    others = np.setdiff1d(grid.lines.terminals(grid.relay_branch[row]), grid.relay_breaker[row])
    if len(others) != 1 or not (there := line_relays(grid, others[0])):
        return None
    return str(grid.relays.id[there[-1 if grid.relays.main_1[row] else 0]])


def is_coupled(grid: Grid, branch: int) -> bool:
    return bool(branch in grid.couplings.branch_a or branch in grid.couplings.branch_b)
