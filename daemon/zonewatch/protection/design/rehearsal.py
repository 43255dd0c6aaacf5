"""A rehearsal of proposed groups: the advice that the daemon would give with them, outage by outage."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.grid.arrays import Bools, Ints, Texts
from zonewatch.grid.relays import NORMAL_GROUP
from zonewatch.parallel import Runner
from zonewatch.protection.advisor import Advisor
from zonewatch.protection.coordination.options import CoordinationOptions
from zonewatch.protection.overcurrent.options import OvercurrentOptions
from zonewatch.protection.rows import ArrayRows
from zonewatch.protection.sweep import DistanceSweep

_OUTAGES_PER_PIECE = 10


@dataclass(frozen=True, eq=False)
class Rehearsed(ArrayRows):
    """One row for each relay that an outage brings advice for, or leaves with no adequate group."""

    outage: Ints
    relay: Ints
    group: Ints
    """NO_GROUP for the latter."""
    failed_check: Texts
    """That of the normal group; empty where it passes, and the advice only mends resistive faults."""
    has_a_price: Bools
    """The advised group delays a fault, or has to be left before the outage ends."""

    @classmethod
    def of(cls, rows: list[tuple[int, int, int, str, bool]]) -> Rehearsed:
        columns = np.array(rows, dtype=object).reshape(-1, 5).T
        return cls(*map(np.ndarray.astype, columns, (np.intp, np.intp, np.intp, object, bool)))


@dataclass(frozen=True, eq=False)
class Rehearsal(DistanceSweep):
    coordination: CoordinationOptions

    @cached_property
    def advisor(self) -> Advisor:
        return Advisor(self.engine, self.fault_options, OvercurrentOptions(), self.coordination)

    def run(self, outages: Ints, runner: Runner) -> Rehearsed:
        pieces = np.array_split(outages, len(outages) // _OUTAGES_PER_PIECE + 1)
        return Rehearsed.joined(runner.map(Rehearsal._piece, self, pieces))

    def _piece(self, outages: Ints) -> Rehearsed:
        rows = []
        for number in outages.tolist():
            settings = self.engine.compute(self.snapshot(number))
            advice = self.advisor.advise(settings, np.full(len(settings.ok), NORMAL_GROUP)).distance
            for relay in np.flatnonzero((advice.change & advice.known) | advice.no_adequate_group).tolist():
                group, failure = int(advice.advised_group[relay]), advice.failure(relay)
                has_a_price = bool(advice.return_before(relay)) or (relay, group) in advice.judgement.delays_s
                rows.append((number, relay, group, failure.check if failure else "", has_a_price))
        return Rehearsed.of(rows)
