"""What the fault recorders at both ends of a grid's line would send for a fault on it."""

from __future__ import annotations

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from zonewatch.faults.options import FaultOptions
from zonewatch.faults.records.options import RecordOptions
from zonewatch.faults.records.signals import Signals
from zonewatch.faults.records.writing import to_cff
from zonewatch.grid.snapshot import Snapshot
from zonewatch.inputs.errors import InputError, Problem, did_you_mean
from zonewatch.security.dc.flow import dc_flow
from zonewatch_sim.transients.circuit import FAULT_TYPES, Case, Fault
from zonewatch_sim.transients.from_grid import Surroundings
from zonewatch_sim.transients.simulation import Timing, simulate

RECORDER = Timing(step_s=25e-6, before_s=0.06, after_s=0.08, steps_per_sample=10)
_NOISE = 5e-4
"""Of each kind of signal's peak."""


def fault_records(
    snapshot: Snapshot,
    line: str,
    fault_type: str,
    position: float,
    resistance_ohm: float = 0.0,
    seed: int = 0,
    *,
    at: datetime | None = None,
    faults: FaultOptions | None = None,
) -> dict[str, bytes]:
    """A CFF file by relay. `position` counts from the line's from bus, and the seed draws the angle and the noise."""
    grid = snapshot.grid
    if line not in grid.branches.index:
        raise InputError(Problem(f"the grid has no line {line!r}", remedy=did_you_mean(line, grid.branches.index)))
    if fault_type not in FAULT_TYPES or not 0 <= position <= 1 or not 0 <= resistance_ohm < np.inf:
        rule = f"a fault is one of {', '.join(FAULT_TYPES)}, at a position from 0 to 1, with no negative resistance"
        raise InputError(rule)
    branch, random = grid.branches.index[line], np.random.default_rng(seed)
    surroundings = Surroundings(snapshot, [branch], faults or FaultOptions(), RecordOptions())
    circuit = surroundings.circuit([branch], float(dc_flow(snapshot).p_from_mw[branch]))
    fault = Fault(fault_type, position, resistance_ohm, random.uniform(0, 360))
    (ends,) = simulate([Case(circuit, fault)], RECORDER)
    origin, records = at or datetime.now(UTC), {}
    for breaker, signals in zip((branch, branch + len(grid.branches)), ends, strict=True):
        relay, station = str(grid.breakers.id[breaker]), grid.bus_label(grid.breakers.bus[breaker])
        records[relay] = to_cff(replace(with_noise(signals, random), origin=origin), station, relay)
    return records


def with_noise(signals: Signals, random: np.random.Generator) -> Signals:
    voltage_v, current_a = (
        values + random.normal(0, _NOISE * np.abs(values).max(), values.shape)
        for values in (signals.voltage_v, signals.current_a)
    )
    return replace(signals, voltage_v=voltage_v, current_a=current_a)
