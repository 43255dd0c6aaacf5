"""What distance protection cannot achieve at each relay, once its normal group has been tuned."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonewatch.grid.arrays import Ints
from zonewatch.protection.coordination.faults import FaultCases, FaultPlan
from zonewatch.protection.coordination.outcomes import CLEARED, UNCLEARED, Outcomes
from zonewatch.protection.coordination.scheme import DIFFERENTIAL, TELEPROTECTION, ZONE2
from zonewatch.protection.coordination.stepping import Recording, Simulator, with_failures
from zonewatch.protection.design.trials import DesignSweep
from zonewatch.protection.distance.characteristic import Zones

SHORTFALLS = {
    "own_faults": (
        "zones 1 and 2 miss faults that it should clear",
        "directional earth-fault or differential protection",
    ),
    "selectivity": ("it trips for faults that others should clear", "teleprotection or differential protection there"),
    "backup": ("it misses faults behind a failed breaker", "breaker-failure protection there"),
    "backup_selectivity": (
        "with a breaker failed, it trips beyond the backup zone",
        "breaker-failure protection there, or a shorter delay of it",
    ),
}
"""By kind: what is wrong, and what would put it right."""


@dataclass(frozen=True)
class RelayShortfall:
    relay: str
    kind: str
    """One of SHORTFALLS."""
    element: str
    faults: int
    """How many of the simulated faults on that line or busbar show it."""
    example: str


def shortfalls(sweep: DesignSweep, piece: tuple[Zones, Ints]) -> list[RelayShortfall]:
    """By the faults of `zonewatch coordination` in the normal topology, and the bolted ones with a breaker failed."""
    zones, elements = piece
    simulator, groups = sweep.simulator(zones, with_schemes=True), np.ones(len(zones), dtype=np.intp)
    faults = FaultPlan(sweep.coordination.positions).faults(elements, simulator.scheme.tower_ohm)
    on_lines = faults.take(faults.bolted & (faults.element < len(sweep.grid.branches)))
    main = simulator.run(faults, groups, Recording(sightings=True))
    failed = simulator.run(with_failures(simulator, on_lines, breakers=True), groups)
    return [
        *_listed(main, "own_faults", *_idle_guards(simulator, main, main.verdict != CLEARED, ZONE2)),
        *_listed(main, "selectivity", main.wrong_trips.fault, main.wrong_trips.port),
        *_listed(failed, "backup", *_idle_guards(simulator, failed, failed.verdict == UNCLEARED, ZONE2 + 1)),
        *_listed(failed, "backup_selectivity", failed.wrong_trips.fault, failed.wrong_trips.port),
    ]


def _idle_guards(simulator: Simulator, outcomes: Outcomes, among: np.ndarray, last_stage: int) -> tuple[Ints, Ints]:
    """Pairs of one of these faults and a guard that has a source for it, and did not trip by that stage."""
    rows, ports = np.flatnonzero(among), len(simulator.scheme.has_relay)
    which, port = simulator.zone_map.guards_of(outcomes.faults.take(rows))
    trips = outcomes.trips.take(np.isin(outcomes.trips.stage, [*range(last_stage + 1), TELEPROTECTION, DIFFERENTIAL]))
    idle = ~np.isin(rows[which] * ports + port, trips.fault * ports + trips.port)
    return rows[which][idle], port[idle]


def _listed(outcomes: Outcomes, kind: str, fault: Ints, port: Ints) -> list[RelayShortfall]:
    grid, faults = outcomes.scheme.grid, outcomes.faults
    pairs = np.column_stack([port, faults.element[fault]])
    _, first, counts = np.unique(pairs, axis=0, return_index=True, return_counts=True)
    return [
        RelayShortfall(
            grid.breakers.id[port[each]],
            kind,
            faults.record(grid, fault[each])["element"],
            count,
            _example(outcomes, faults, fault[each]),
        )
        for each, count in zip(first.tolist(), counts.tolist(), strict=True)
    ]


def _example(outcomes: Outcomes, faults: FaultCases, row: int) -> str:
    grid, failed = outcomes.scheme.grid, faults.failed_breaker[row]
    stuck = f"with breaker {grid.breakers.id[failed]} failed, " if failed >= 0 else ""
    return f"{stuck}{faults.words(grid, row)} would {outcomes.words(row)}"
