"""Try a relay's zones, and its line's scheme, on simulated faults."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from zonewatch.config.sections import Config
from zonewatch.grid.relays import NORMAL_GROUP
from zonewatch.grid.snapshot import Snapshot
from zonewatch.inputs.listing import some
from zonewatch.protection.distance.elements import MHO, Elements
from zonewatch.protection.distance.stored_groups import StoredGroups
from zonewatch.protection.numerical.measuring import LOAD_CYCLES, PER_CYCLE
from zonewatch.protection.numerical.signalling import LineScheme
from zonewatch.protection.numerical.tripping import Trip
from zonewatch_sim.transients.circuit import Fault, TransientCase
from zonewatch_sim.transients.places import Place, places_around
from zonewatch_sim.transients.simulation import Timing, simulate
from zonewatch_sim.transients.terminals import TerminalRelays
from zonewatch_sim.transients.whole_line import WholeLine

USUAL_TYPES = ("AG", "BC", "BCG", "ABC")
# Each type meets its largest offset at one of these, and its steepest wave at the other.
_ANGLES_DEG = (0.0, 90.0)
_STEPS_PER_SAMPLE = 32
_CYCLES = 8
_JUST_BEHIND = -1e-3
"""As a share of the line."""


@dataclass(frozen=True, eq=False)
class Proof:
    faults: list[dict[str, Any]]
    """Each simulated fault, and under each group's name its `zone`, `trip_s`, `loop`, `scheme_trip_s` and `problem`."""
    assumed: tuple[str, ...]


@dataclass(frozen=True)
class FaultSweep:
    types: Sequence[str] = USUAL_TYPES
    resistances_ohm: Sequence[float] = (0.0,)
    load_mw: float = 0.0


def prove(snapshot: Snapshot, row: int, groups: Mapping[str, StoredGroups], sweep: FaultSweep, config: Config) -> Proof:
    """`groups` holds, by name, one group for every relay; `row` is the relay on trial."""
    line = WholeLine(snapshot, int(snapshot.grid.relay_breaker[row]))
    places, notes = places_around(snapshot, line, sweep.load_mw, config.faults, config.records)
    kinds = list(product(sweep.resistances_ohm, sweep.types, _ANGLES_DEG))
    trials = [(place, place.fault(*kind)) for place in places for kind in kinds]
    cycle_s = 1 / snapshot.grid.frequency_hz
    timing = Timing(
        cycle_s / PER_CYCLE / _STEPS_PER_SAMPLE, LOAD_CYCLES * cycle_s, _CYCLES * cycle_s, _STEPS_PER_SAMPLE
    )
    seen = simulate([TransientCase(place.circuit, fault) for place, fault in trials], timing)
    results = [_about(place, fault) for place, fault in trials]
    for name, stored in groups.items():
        relays = TerminalRelays(line, seen, stored, config.records, config.coordination.memory_s)
        judge, by_scheme_s = _Judge(stored, row, config.protection.grading_step_s), relays.scheme_trips_s(snapshot, row)
        for case, ((place, _), trip) in enumerate(zip(trials, relays.by_row[row].trips(), strict=True)):
            aided_s = {end: float(times[case]) for end, times in by_scheme_s.items() if math.isfinite(times[case])}
            results[case][name] = {
                "zone": trip.zone if trip else None,
                "trip_s": trip.time_s if trip else None,
                "loop": trip.loop if trip else None,
                "scheme_trip_s": aided_s.get(row),
                "problem": "scheme_overreach" if aided_s and place.where != "line" else judge.problem(place, trip),
            }
        notes += _notes(snapshot, relays, row)
    return Proof(results, tuple(dict.fromkeys(notes)))


def _about(place: Place, fault: Fault) -> dict[str, Any]:
    return {
        "where": place.where,
        "element": place.element,
        "position": place.position,
        "type": fault.type,
        "resistance_ohm": fault.resistance_ohm,
        "angle_deg": fault.angle_deg,
    }


def _notes(snapshot: Snapshot, relays: TerminalRelays, row: int) -> Iterator[str]:
    ids, elements = snapshot.grid.relays.id, relays.by_row[row].elements
    if ((elements.shape == MHO) & (elements.offset_ohm == 0) & (elements.role == 1) & ~elements.earth).any():
        yield "A real self-polarised mho may miss a bolted fault at the relay: this one then goes by its direction."
    if (twin := snapshot.grid.relay_twin[row]) >= 0:
        yield f"{ids[twin]} trips the same breaker. It takes part in the stepped events, but not on the waveforms."
    if (scheme := LineScheme.of(snapshot, row)) is None:
        return
    if untried := relays.untried_partners(snapshot, row):
        yield f"The {scheme.name} was tried by stepped events only: there are no settings for {some(ids[untried])}."
    else:
        lost = "" if scheme.in_service else f", with {scheme.channel} lost"
        yield f"The {scheme.name} was tried on waveforms{lost}; a current reversal by stepped events only."


class _Judge:
    """Says what is wrong with the trips of one relay's timers. They must be right without the scheme too."""

    def __init__(self, stored: StoredGroups, row: int, grading_step_s: float) -> None:
        self._stored, self._step_s = stored, grading_step_s
        self._by_row: dict[int, Elements] = {}
        self._own = own = self._elements(row)
        self._looks_back = own.holds(np.arange(len(own)), _JUST_BEHIND * own.line_ohm) & (own.t_s > 0)

    def problem(self, place: Place, trip: Trip | None) -> str | None:
        if trip is None:
            return "not_cleared" if place.where == "line" else None
        role = self._own.role[trip.element]
        if place.where == "line":
            return None if role in (1, 2) else "not_cleared"
        if place.where == "behind":
            return None if self._looks_back[trip.element] else "reverse_trip"
        if role == 1:
            return "zone1_overreach"
        return "zone2_race" if role == 2 and any(self._races(place, trip, guard) for guard in place.guards) else None

    def _races(self, place: Place, trip: Trip, guard: int) -> bool:
        """Whether the fault lies past the zone 1 of a next line's relay, whose zone 2 is not a grading step faster."""
        theirs, line = self._elements(guard), place.circuit.lines[place.line]
        if not len(theirs):
            return False
        theirs = theirs.take(theirs.earth == self._own.earth[trip.element])
        x_ohm = (place.position or 0.0) * 2 * math.pi * place.circuit.frequency_hz * line.l_h[1]
        past_zone1 = x_ohm > theirs.x_ohm[theirs.role == 1].max(initial=0)
        their_s = theirs.t_s[theirs.role == 2].min(initial=np.inf)
        return bool(past_zone1 and self._own.t_s[trip.element] < their_s + self._step_s - 1e-9)

    def _elements(self, row: int) -> Elements:
        if row not in self._by_row:
            self._by_row[row] = self._stored.elements_in(np.array([row]), np.array([NORMAL_GROUP]))
        return self._by_row[row]
