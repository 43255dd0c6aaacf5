"""A coordination study: the faults of a plan in one topology, shared out among workers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.faults.network import FaultNetwork
from zonewatch.faults.options import FaultOptions
from zonewatch.grid.arrays import Bools, Ints
from zonewatch.grid.model import Grid
from zonewatch.grid.relays import NORMAL_GROUP
from zonewatch.grid.stations import stations_of
from zonewatch.grid.topology import Topology, process_topology
from zonewatch.parallel import IN_PROCESS, Runner
from zonewatch.protection.coordination.circuit import Prefault
from zonewatch.protection.coordination.faults import FaultCases, FaultPlan, live_elements
from zonewatch.protection.coordination.neighbourhood import neighbourly_rank
from zonewatch.protection.coordination.options import CoordinationOptions
from zonewatch.protection.coordination.outcomes import Endings, Outcomes, SchemeSignals, Sightings, Trips
from zonewatch.protection.coordination.scheme import RelayScheme
from zonewatch.protection.coordination.stepping import Recording, Simulator, with_failures
from zonewatch.protection.distance.engine import DistanceEngine
from zonewatch.protection.distance.options import ProtectionOptions
from zonewatch.protection.overcurrent.advice import OvercurrentAdvisor
from zonewatch.protection.overcurrent.options import OvercurrentOptions

_FAULTS_PER_PIECE = 4000
_TRIPS_ONLY = Recording()


@dataclass(frozen=True)
class Failure:
    """Each fault is simulated once for every relay, or breaker, that guards its zone, with that one failed."""

    breaker: bool
    only: int | None = None
    """The number of the one relay or breaker that fails; a line end stands for each of its real breakers in turn.
    Faults that it does not guard are left out."""


@dataclass(frozen=True, eq=False)
class CoordinationStudy:
    """What is cached stays behind when the study goes to a worker, which builds its own simulator."""

    grid: Grid
    fault_options: FaultOptions
    protection: ProtectionOptions
    overcurrent: OvercurrentOptions
    options: CoordinationOptions
    closed: Bools
    """Per breaker."""
    groups: Ints | None = None
    """Per relay as `RelayScheme` numbers them, or [variant, relay]. By default all are in the normal group."""
    plan: FaultPlan | None = None
    """By default the configured positions, and every type, bolted and with arc and tower resistance."""
    elements: Ints | None = None
    """Numbered as in `FaultCases`. By default all. Those that cannot be faulted in this topology are left out."""
    failure: Failure | None = None
    prefault: Prefault | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def topology(self) -> Topology:
        return process_topology(self.grid, self.closed)

    @cached_property
    def engine(self) -> DistanceEngine:
        return DistanceEngine(self.grid, self.fault_options, self.protection)

    @cached_property
    def scheme(self) -> RelayScheme:
        overcurrent = None
        if len(self.grid.overcurrent_relays):
            overcurrent = OvercurrentAdvisor(self.grid, self.fault_options, self.overcurrent).normal
        return RelayScheme(self.engine.layout, self.engine.stored, overcurrent, self.options)

    @cached_property
    def simulator(self) -> Simulator:
        network = self.engine.normal.network
        if not np.array_equal(self.closed, network.topology.closed):
            network = FaultNetwork(network.networks, self.topology)
        return Simulator(self.scheme, network, self.prefault)

    @cached_property
    def active_groups(self) -> Ints:
        return np.full(len(self.scheme.ids), NORMAL_GROUP) if self.groups is None else self.groups

    @cached_property
    def faults(self) -> FaultCases:
        live = live_elements(self.topology)
        elements = np.flatnonzero(live) if self.elements is None else self.elements[live[self.elements]]
        faults = (self.plan or FaultPlan(self.options.positions)).faults(elements, self.scheme.tower_ohm)
        if self.failure is None:
            return faults
        faults = with_failures(self.simulator, faults, self.failure.breaker)
        if self.failure.only is None:
            return faults
        if not self.failure.breaker:
            return faults.take(faults.failed_relay == self.failure.only)
        real = stations_of(self.grid).in_bays.get(self.failure.only, (self.failure.only,))
        return faults.take(np.isin(faults.failed_breaker, real))

    def run(
        self, runner: Runner = IN_PROCESS, faults: FaultCases | None = None, recording: Recording = _TRIPS_ONLY
    ) -> Outcomes:
        """Simulates the study's own faults, or else these. The result does not depend on the runner."""
        faults = self.faults if faults is None else faults
        pieces = _neighbouring_rows(self.topology, faults.element)
        results = runner.map(_simulate, self, [(faults.take(rows), recording) for rows in pieces])
        parts = [
            (rows, Outcomes(self.scheme, faults.take(rows), *tables))
            for rows, tables in zip(pieces, results, strict=True)
        ]
        return Outcomes.gathered(faults, parts)


def _simulate(
    study: CoordinationStudy, piece: tuple[FaultCases, Recording]
) -> tuple[Endings, Trips, Trips, Sightings, SchemeSignals]:
    """Only the tables go back from a worker, and not the scheme."""
    faults, recording = piece
    outcomes = study.simulator.run(faults, study.active_groups, recording)
    return outcomes.endings, outcomes.trips, outcomes.idle_trips, outcomes.sightings, outcomes.signals


def _neighbouring_rows(topology: Topology, element: Ints) -> list[Ints]:
    """The faults in pieces that follow the depth-first order of the buses, so that each shares its columns of Z."""
    rows = np.lexsort((element, neighbourly_rank(topology)[element]))
    return np.array_split(rows, len(rows) // _FAULTS_PER_PIECE + 1)
