"""The outcomes of a study, counted, and gathered so that one cause is one finding."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from zonewatch.grid.arrays import Bools, Ints
from zonewatch.grid.topology import process_topology
from zonewatch.protection.coordination.faults import NONE, FaultResistance, taps
from zonewatch.protection.coordination.outcomes import SLOW, UNCLEARED, VERDICTS, WRONG_TRIP, Outcomes
from zonewatch.protection.coordination.places import behind_transformers
from zonewatch.protection.coordination.stepping import Simulator
from zonewatch.protection.coordination.zones import ProtectionZone
from zonewatch.protection.rows import least


@dataclass(frozen=True)
class CoordinationFinding:
    """The faults on one element for which one relay trips wrongly, trips last and late, or never trips."""

    verdict: int
    relay: int
    """NONE where no relay of the tables is the cause."""
    element: int
    faults: int
    example: int
    """The row of the one with the least resistance."""


def fault_record(outcomes: Outcomes, row: int) -> dict[str, Any]:
    """A fault that draws no current is not called cleared."""
    record = outcomes.record(row)
    return record | {"outcome": "no_current"} if record["cleared_s"] == 0 else record


def counts(outcomes: Outcomes, chosen: Bools | bool = True) -> dict[str, int]:
    """Each fault counts once, under the gravest that applies."""
    flows = outcomes.endings.cleared_s > 0
    by_verdict = np.bincount(outcomes.verdict[flows & chosen], minlength=len(VERDICTS)).tolist()
    idle = int((~flows & chosen).sum())
    return {"faults": sum(by_verdict) + idle, **dict(zip(VERDICTS, by_verdict, strict=True)), "no_current": idle}


def summary(simulator: Simulator, outcomes: Outcomes, resistances: Sequence[FaultResistance]) -> list[dict[str, Any]]:
    """The counts by resistance and kind of place. A resistance with towers must differ from the others in its arc."""
    faults, rows = outcomes.faults, []
    on_line = faults.element < len(simulator.topology.from_bus)
    behind = behind_transformers(simulator.topology)[faults.element]
    at_tap = taps(simulator.scheme.grid)[faults.element]
    places = {
        "line": on_line,
        "tap": at_tap,
        "bus": ~(on_line | at_tap | behind),
        "behind_transformer": behind & ~at_tap,
    }
    for each in resistances:
        alike = (faults.arc == each.arc) & ((faults.ohm == each.ohm) | (each.tower > 0))
        about = {"resistance_ohm": each.ohm, "arc": each.arc, "tower": each.tower > 0}
        for where, there in places.items():
            if (alike & there).any():
                rows.append(about | {"where": where} | counts(outcomes, alike & there))
    return rows


def least_margin(outcomes: Outcomes) -> int | None:
    """The row of the fault that comes nearest to a wrong trip without one; None if no outside relay picks up."""
    margin_s = outcomes.endings.margin_s.copy()
    margin_s[outcomes.wrong_trips.fault] = np.inf
    return int(np.argmin(margin_s)) if np.isfinite(margin_s).any() else None


def findings(simulator: Simulator, outcomes: Outcomes) -> list[CoordinationFinding]:
    """The gravest kind first; within it those that need no resistance, and then those of most faults."""
    faults, wrong = outcomes.faults, outcomes.wrong_trips
    causes = {
        UNCLEARED: _silent_guards(simulator, outcomes),
        WRONG_TRIP: (wrong.fault, wrong.setting // simulator.scheme.width),
        SLOW: _last_to_trip(outcomes),
    }
    found = []
    for verdict, (fault, relay) in causes.items():
        order = np.lexsort((fault, faults.arc[fault], faults.ohm[fault]))
        fault, relay = fault[order], relay[order]
        keys = faults.element[fault] * (len(simulator.scheme.ids) + 1) + relay + 1
        _, first, count = np.unique(keys, return_index=True, return_counts=True)
        for place in np.lexsort((-count, ~faults.bolted[fault[first]])):
            example, cause = int(fault[first[place]]), int(relay[first[place]])
            found.append(CoordinationFinding(verdict, cause, int(faults.element[example]), int(count[place]), example))
    return found


def _last_to_trip(outcomes: Outcomes) -> tuple[Ints, Ints]:
    """Each slow fault, and the relay whose command ended it."""
    trips, breaker_s = outcomes.trips, outcomes.scheme.options.breaker_s
    from_end_s = np.abs(trips.time_s + breaker_s - outcomes.endings.cleared_s[trips.fault])
    _, row = least(from_end_s, trips.fault, len(outcomes.faults))
    slow = np.flatnonzero(outcomes.verdict == SLOW)
    return slow, trips.setting[row[slow]] // outcomes.scheme.width


def _silent_guards(simulator: Simulator, outcomes: Outcomes) -> tuple[Ints, Ints]:
    """Pairs of an uncleared fault and a relay that should have stopped its current."""
    rows = np.flatnonzero(outcomes.verdict == UNCLEARED)
    faults = outcomes.faults.take(rows)
    place, zones = simulator.zone_map.of(faults)
    known: dict[tuple[int, frozenset[int]], list[int]] = {}
    pairs = []
    for row, zone, earth, failed in zip(rows.tolist(), place, faults.to_earth, faults.failed_relay, strict=True):
        key = zone, frozenset(outcomes.trips_of(row).port.tolist())
        if key not in known:
            known[key] = _feeding_relays(simulator, zones[zone], key[1])
        relays = [each for each in known[key] if each != failed and (earth or not outcomes.scheme.measures_earth[each])]
        pairs += [(row, relay) for relay in relays or [NONE]]
    fault, relay = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
    return fault, relay


def _feeding_relays(simulator: Simulator, zone: ProtectionZone, tripped: frozenset[int]) -> list[int]:
    """Those that look into the zone, at breakers that got no command and have a source behind them."""
    scheme, topology = simulator.scheme, simulator.topology
    count, bus = len(topology.from_bus), topology.grid.breakers.bus
    silent = [port for port in zone.guards if port not in tripped]
    live = topology.bus_live
    if len(silent) > 1:
        closed = topology.closed.copy()
        closed[[*zone.ports, *tripped]] = False
        live = process_topology(topology.grid, closed).bus_live
    relays = []
    for port in silent:
        opposite = (port + count) % (2 * count)
        branch_inside = opposite in zone.ports or not topology.closed[opposite]
        if live[bus[port if branch_inside else opposite]]:
            looks = scheme.looks_in if branch_inside else scheme.looks_back
            relays += np.flatnonzero((scheme.port == port) & looks).tolist()
    return relays
