"""How simulated faults ended: the trips, the clearing times, and what was wrong with them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints
from zonewatch.grid.model import Grid
from zonewatch.grid.stations import stations_of
from zonewatch.inputs.listing import listed
from zonewatch.protection.coordination.faults import NONE, FaultCases, is_tap
from zonewatch.protection.coordination.scheme import BREAKER_FAILURE, STAGES, RelayScheme
from zonewatch.protection.rows import ArrayRows, members

VERDICTS = ("cleared", "slow", "wrong_trip", "uncleared")
CLEARED, SLOW, WRONG_TRIP, UNCLEARED = range(4)


@dataclass(frozen=True, eq=False)
class Trips(ArrayRows):
    """Trip commands. The breaker opens its own time later, unless it is the failed one."""

    fault: Ints
    port: Ints
    """For breaker-failure protection, the real breaker, which may be a switch."""
    setting: Ints
    """NONE for protection that is not in the tables."""
    stage: Ints
    time_s: Floats
    seen_ohm: Complexes
    earth_loop: Bools
    wrong: Bools
    """The port lies outside the fault's zone of protection."""

    def renumbered(self) -> Trips:
        """As if each were for a fault of its own."""
        return replace(self, fault=np.arange(len(self)))


@dataclass(frozen=True, eq=False)
class Sightings(ArrayRows):
    """What a relay measured between two openings."""

    fault: Ints
    setting: Ints
    start_s: Floats
    end_s: Floats
    seen_ohm: Complexes
    earth_loop: Bools
    amperes: Floats
    stage: Ints
    due_s: Floats
    """The stage that would have tripped first, and when; NONE and infinity where none had picked up."""
    fault_pu: Floats
    """The current in the fault meanwhile."""


@dataclass(frozen=True, eq=False)
class SchemeSignals(ArrayRows):
    """What the relays of a teleprotection scheme did between two openings, where any of them had picked up."""

    fault: Ints
    setting: Ints
    start_s: Floats
    sends: Bools
    """Its permission or block gets through."""
    overreaches: Bools
    released: Bools
    """Its overreaching zone has picked up; and the scheme lets that trip."""

    @classmethod
    def none(cls) -> SchemeSignals:
        return cls(*(np.zeros(0, kind) for kind in "lld???"))


@dataclass(frozen=True, eq=False)
class Endings(ArrayRows):
    """Per fault."""

    cleared_s: Floats
    """When its current stopped: infinity if never, and 0 if none flowed, as for AG on an unearthed network."""
    slow_s: Floats
    """The time after which it counts as slow."""
    fault_pu: Floats
    """Its current at first."""
    margin_s: Floats
    margin_setting: Ints
    """The relay outside its zone that came nearest to tripping, and how long after the one that forestalled it."""
    joined_port: Ints
    """A port that was taken as open although its station kept it joined to other plant, or NONE."""


@dataclass(frozen=True, eq=False)
class Outcomes:
    scheme: RelayScheme
    faults: FaultCases
    endings: Endings
    trips: Trips
    idle_trips: Trips
    """Where asked for: the commands that the relays' other groups would have given in the course of the same events."""
    sightings: Sightings
    signals: SchemeSignals = field(default_factory=SchemeSignals.none)
    """These two where asked for."""

    @classmethod
    def gathered(cls, faults: FaultCases, parts: Sequence[tuple[Ints, Outcomes]]) -> Outcomes:
        """From the outcomes of some rows of the faults each, which together are all."""
        order = np.argsort(np.concatenate([rows for rows, _ in parts]))

        def joined(name: str) -> Any:
            tables = [replace(table := getattr(part, name), fault=rows[table.fault]) for rows, part in parts]
            return type(tables[0]).joined(tables)

        endings = Endings.joined([part.endings for _, part in parts]).take(order)
        return cls(parts[0][1].scheme, faults, endings, *map(joined, ("trips", "idle_trips", "sightings", "signals")))

    def of_rows(self, rows: Ints) -> Outcomes:
        """These faults, in this order, with their trips. A row may occur twice."""
        fault, row = members(self._trips_by_fault.fault, rows)
        trips, none = replace(self._trips_by_fault.take(row), fault=fault), slice(0)
        tables = self.faults.take(rows), self.endings.take(rows), trips, trips.take(none), self.sightings.take(none)
        return Outcomes(self.scheme, *tables)

    @cached_property
    def wrong_trips(self) -> Trips:
        return self.trips.take(np.flatnonzero(self.trips.wrong))

    @cached_property
    def verdict(self) -> Ints:
        """Per fault, the gravest of VERDICTS that applies."""
        verdict = np.where(self.endings.cleared_s > self.endings.slow_s, SLOW, CLEARED)
        verdict[self.wrong_trips.fault] = WRONG_TRIP
        verdict[np.isinf(self.endings.cleared_s)] = UNCLEARED
        return verdict

    def trips_of(self, row: int) -> Trips:
        """One fault's, in the order of time."""
        first, last = np.searchsorted(self._trips_by_fault.fault, [row, row + 1])
        return self._trips_by_fault.take(slice(first, last))

    def record(self, row: int) -> dict[str, Any]:
        """One fault with its outcome, as `--json` prints it."""
        scheme, grid, trips = self.scheme, self.scheme.grid, self.trips_of(row)
        breaker, relay = self.faults.failed_breaker[row], self.faults.failed_relay[row]
        nearest = self.endings.margin_setting[row]
        return self.faults.record(grid, row) | {
            "tap": is_tap(grid, self.faults.element[row]),
            "failed_breaker": None if breaker == NONE else grid.breakers.id[breaker],
            "failed_relay": None if relay == NONE else scheme.ids[relay],
            "outcome": VERDICTS[self.verdict[row]],
            "cleared_s": float(self.endings.cleared_s[row]),
            "margin_s": float(self.endings.margin_s[row]),
            "margin_relay": None if nearest == NONE else scheme.ids[nearest // scheme.width],
            "trips": [
                {
                    "relay": None if setting == NONE else scheme.ids[setting // scheme.width],
                    "breaker": grid.breakers.id[port],
                    "breakers": [grid.breakers.id[each] for each in _real_breakers(grid, port, stage)],
                    "stage": STAGES[stage],
                    "time_s": time_s,
                    "wrong": wrong,
                }
                for setting, port, stage, time_s, wrong in zip(
                    trips.setting, trips.port, trips.stage, trips.time_s.tolist(), trips.wrong.tolist(), strict=True
                )
            ],
        }

    def words(self, row: int) -> str:
        """What one fault would do, to follow "would": "also trip 1-25-1@1", or "last 1.58 s"."""
        trips, cleared_s = self.trips_of(row), self.endings.cleared_s[row]
        breakers = list(dict.fromkeys(self.scheme.grid.breakers.id[trips.port[trips.wrong]].tolist()))
        wrong = f"wrongly trip {listed(breakers, 3)}"
        if np.isinf(cleared_s):
            return f"{wrong}, and still not be cleared" if breakers else "not be cleared"
        if breakers and cleared_s > self.endings.slow_s[row]:
            return f"{wrong}, and last {cleared_s:.2f} s"
        return wrong if breakers else f"last {cleared_s:.2f} s"

    @cached_property
    def _trips_by_fault(self) -> Trips:
        return self.trips.take(np.lexsort((self.trips.port, self.trips.time_s, self.trips.fault)))


def _real_breakers(grid: Grid, port: int, stage: int) -> tuple[int, ...]:
    return (port,) if stage == BREAKER_FAILURE else stations_of(grid).in_bays.get(port, (port,))
