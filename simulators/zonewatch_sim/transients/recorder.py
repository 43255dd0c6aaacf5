"""What the fault recorders at both ends of a grid's line would send for a fault on it."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from zonewatch.faults.options import FaultOptions
from zonewatch.faults.records.options import RecordOptions
from zonewatch.faults.records.signals import Signals
from zonewatch.faults.records.writing import to_cff
from zonewatch.grid.arrays import Floats
from zonewatch.grid.snapshot import Snapshot
from zonewatch.inputs.errors import InputError, Problem, did_you_mean
from zonewatch.protection.distance.characteristic import Zones
from zonewatch.protection.distance.engine import DistanceEngine
from zonewatch.protection.distance.options import ProtectionOptions
from zonewatch.protection.numerical.measuring import PER_CYCLE
from zonewatch.protection.numerical.tripping import trips
from zonewatch.security.dc.flow import dc_flow
from zonewatch_sim.transients.circuit import FAULT_TYPES, Fault, TransientCase
from zonewatch_sim.transients.from_grid import Surroundings
from zonewatch_sim.transients.simulation import Timing, simulate, simulate_trip

RECORDER = Timing(step_s=25e-6, before_s=0.06, after_s=0.08, steps_per_sample=10)
_NOISE = 5e-4
"""Of each kind of signal's peak."""
_BREAKER_S = 0.045
"""From the trip command until the contacts part."""
_INTERTRIP_S = 0.02
_BACKUP_S = 0.5
"""When some other protection trips for a fault that neither distance relay sees in zone 1 or 2."""
_AFTERMATH_S = 0.06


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
    protection: ProtectionOptions | None = None,
) -> dict[str, bytes]:
    """A CFF file by relay. `position` counts from the line's from bus, and the seed draws the angle and the noise.

    Each end opens when its own relay trips, on its normal group.
    """
    grid = snapshot.grid
    if line not in grid.branches.index:
        raise InputError(Problem(f"the grid has no line {line!r}", remedy=did_you_mean(line, grid.branches.index)))
    if fault_type not in FAULT_TYPES or not 0 <= position <= 1 or not 0 <= resistance_ohm < np.inf:
        rule = f"a fault is one of {', '.join(FAULT_TYPES)}, at a position from 0 to 1, with no negative resistance"
        raise InputError(rule)
    branch, random = grid.branches.index[line], np.random.default_rng(seed)
    faults, breakers = faults or FaultOptions(), (branch, branch + len(grid.branches))
    surroundings = Surroundings(snapshot, [branch], faults, RecordOptions())
    circuit = surroundings.circuit([branch], float(dc_flow(snapshot).p_from_mw[branch]))
    case = TransientCase(circuit, Fault(fault_type, position, resistance_ohm, random.uniform(0, 360)))
    zones = DistanceEngine(grid, faults, protection or ProtectionOptions()).zones(
        np.zeros(len(grid.relays), dtype=np.intp)
    )
    rows = [grid.relays.index.get(grid.breakers.id[breaker]) for breaker in breakers]
    parting_s = _commands_s(case, zones, rows) + _BREAKER_S
    ends = simulate_trip(case, replace(RECORDER, after_s=parting_s.max() + _AFTERMATH_S), parting_s)
    origin, records = at or datetime.now(UTC), {}
    for breaker, signals in zip(breakers, ends, strict=True):
        relay, station = str(grid.breakers.id[breaker]), grid.bus_label(grid.breakers.bus[breaker])
        records[relay] = to_cff(replace(with_noise(signals, random), origin=origin), station, relay)
    return records


def _commands_s(case: TransientCase, zones: Zones, rows: list[int | None]) -> Floats:
    """When each end is told to open. One with no relay, or whose relay is blind to the fault, follows the other."""
    (ends,) = simulate([case], RECORDER)
    own_s = np.full(2, np.inf)
    for end, (signals, row) in enumerate(zip(ends, rows, strict=True)):
        if row is not None and zones.x_ohm[row, 0] > 0:
            (trip,) = trips([signals.resampled(PER_CYCLE)], zones, row, RecordOptions())
            own_s[end] = trip.time_s if trip and trip.zone <= 2 else np.inf
    if np.isinf(own_s).all():
        return np.full(2, _BACKUP_S)
    return np.where(np.isinf(own_s), own_s.min() + _INTERTRIP_S, own_s)


def with_noise(signals: Signals, random: np.random.Generator) -> Signals:
    voltage_v, current_a = (
        values + random.normal(0, _NOISE * np.abs(values).max(), values.shape)
        for values in (signals.voltage_v, signals.current_a)
    )
    return replace(signals, voltage_v=voltage_v, current_a=current_a)
