"""What the fault recorders at the terminals of a grid's line would send for a fault on it."""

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
from zonewatch.protection.distance.engine import DistanceEngine
from zonewatch.protection.distance.options import ProtectionOptions
from zonewatch.protection.distance.stored_groups import StoredGroups
from zonewatch.protection.numerical.measuring import PER_CYCLE
from zonewatch.protection.numerical.tripping import USUAL_MEMORY_S
from zonewatch.security.dc.flow import dc_flow
from zonewatch_sim.transients.circuit import FAULT_TYPES, Fault, TransientCase
from zonewatch_sim.transients.from_grid import Surroundings
from zonewatch_sim.transients.simulation import Timing, simulate, simulate_trip
from zonewatch_sim.transients.terminals import TerminalRelays
from zonewatch_sim.transients.whole_line import WholeLine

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

    `line` may be one section of several. Each end opens when one of its relays trips, on its normal group.
    """
    grid = snapshot.grid
    if line not in grid.branches.index:
        raise InputError(Problem(f"the grid has no line {line!r}", remedy=did_you_mean(line, grid.branches.index)))
    if fault_type not in FAULT_TYPES or not 0 <= position <= 1 or not 0 <= resistance_ohm < np.inf:
        rule = f"a fault is one of {', '.join(FAULT_TYPES)}, at a position from 0 to 1, with no negative resistance"
        raise InputError(rule)
    branch, random, faults = grid.branches.index[line], np.random.default_rng(seed), faults or FaultOptions()
    count = len(grid.branches)
    in_service = [end for end in grid.lines.terminals(branch).tolist() if snapshot.topology.branch_on[end % count]]
    whole = WholeLine(snapshot, start := (in_service or [branch])[0])
    surroundings = Surroundings(snapshot, whole.sections, faults, RecordOptions())
    place = whole.place_of(line)
    position = position if whole.sections[place] < count else 1 - position
    load_mw = float(dc_flow(snapshot).p_from_mw[start % count]) * (1 if start < count else -1)
    fault = Fault(fault_type, position, resistance_ohm, random.uniform(0, 360), place)
    case = TransientCase(whole.circuit(surroundings, load_mw), fault)
    stored = DistanceEngine(grid, faults, protection or ProtectionOptions()).stored
    parting_s = _commands_s(snapshot, whole, case, stored) + _BREAKER_S
    ends = simulate_trip(case, replace(RECORDER, after_s=parting_s.max() + _AFTERMATH_S), parting_s)
    origin, records = at or datetime.now(UTC), {}
    for breaker, signals in zip(whole.ends, ends, strict=True):
        relay, station = str(grid.breakers.id[breaker]), grid.bus_label(grid.breakers.bus[breaker])
        if grid.lines.has_breaker[breaker]:
            records[relay] = to_cff(replace(with_noise(signals, random), origin=origin), station, relay)
    return records


def _commands_s(snapshot: Snapshot, line: WholeLine, case: TransientCase, stored: StoredGroups) -> Floats:
    """When each end is told to open. One with no relay, or whose relays are blind to the fault, follows the first."""
    seen = tuple(signals.resampled(PER_CYCLE) for signals in simulate([case], RECORDER)[0])
    relays = TerminalRelays(line, [seen], stored, RecordOptions(), USUAL_MEMORY_S)
    own_s = np.full(len(line.ends), np.inf)
    for row, relay in relays.by_row.items():
        (trip,), end = relay.trips(), line.ends.index(snapshot.grid.relay_breaker[row])
        timed_s = trip.time_s if trip and relay.elements.role[trip.element] in (1, 2) else np.inf
        own_s[end] = min(own_s[end], timed_s, *relays.scheme_trips_s(snapshot, row).get(row, []))
    if np.isinf(own_s).all():
        return np.full(len(own_s), _BACKUP_S)
    return np.where(np.isinf(own_s), own_s.min() + _INTERTRIP_S, own_s)


def with_noise(signals: Signals, random: np.random.Generator) -> Signals:
    voltage_v, current_a = (
        values + random.normal(0, _NOISE * np.abs(values).max(), values.shape)
        for values in (signals.voltage_v, signals.current_a)
    )
    return replace(signals, voltage_v=voltage_v, current_a=current_a)
