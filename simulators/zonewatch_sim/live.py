"""A live grid as a stream of messages: a load curve, scans, trips, recloses, lockouts and restorations."""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial

import numpy as np

from zonewatch.config.sections import Config
from zonewatch.grid.labels import line_sections
from zonewatch.grid.snapshot import Injections, Snapshot
from zonewatch.inputs.errors import InputError, UnsolvedError
from zonewatch.security.ac.flow import solve_flow
from zonewatch.telemetry.journal import JournalEntry
from zonewatch_sim.metering import Meters, channel_states, positions
from zonewatch_sim.options import Scenario
from zonewatch_sim.traffic import Traffic
from zonewatch_sim.transients.recorder import fault_records

LOAD_CURVE = {0: 0.72, 4: 0.62, 8: 0.82, 12: 0.92, 16: 0.88, 19: 1.0, 21: 0.93, 24: 0.72}
"""Load over the model's, by hour. It is made up: a night valley, a midday plateau and an evening peak."""
FAULT_SHARES = {"AG": 0.25, "BG": 0.25, "CG": 0.25, "BC": 0.1, "ABG": 0.1, "ABC": 0.05}
MAX_FAULT_OHM = 10.0
SCAN_S = 2.0
TRIES = 5
"""How many elements are tried for a trip that leaves a power flow with a solution."""

Step = Callable[[float], list[JournalEntry]]


class LiveGrid:
    """Iterate over it for the messages, in order of time. `tell` gets a time and a sentence for each event."""

    def __init__(
        self,
        snapshot: Snapshot,
        scenario: Scenario,
        config: Config | None = None,
        start: float = 0.0,
        tell: Callable[[float, str], None] = lambda time, text: None,
    ) -> None:
        self.config = config or Config()
        self._base, self._grid, self.scenario, self._start, self._tell = snapshot, snapshot.grid, scenario, start, tell
        self.traffic = Traffic(self._grid.name, self.config.broker.scada_prefix)
        self._meters = Meters(self._grid, scenario.noise, scenario.gross_errors)
        self._wrong = np.zeros(len(snapshot.closed), dtype=bool)
        self._wrong[self._grid.breakers.resolve(scenario.wrong_breakers)] = True
        # Separate streams keep the trips the same whatever the scan period.
        self._chance, self._noise = np.random.default_rng(scenario.seed).spawn(2)
        self._agenda: list[tuple[float, int, Step]] = []
        self._order = itertools.count()
        self._busy: set[str] = set()
        points = len(self._meters.names) + len(snapshot.closed)
        self.scan_s = scenario.scan_s or max(SCAN_S, math.ceil(points / scenario.points_per_s))
        self.snapshot = snapshot
        """What is true at the moment."""
        self._flow = solve_flow(self._loaded(start), self.config.ac)
        if not self._flow.converged:
            failure = self._flow.failure
            raise UnsolvedError(f"the grid's power flow has no solution to take measurements from: {failure}")
        self._plan(start, self._scan)
        if scenario.trip_every_s:
            self._plan(start + scenario.trip_every_s * self._chance.uniform(0.2, 0.5), self._trip)

    def __iter__(self) -> Iterator[JournalEntry]:
        end = self._start + (self.scenario.duration_s or math.inf)
        while self._agenda[0][0] <= end:
            time, _, step = heapq.heappop(self._agenda)
            yield from step(time)

    def _plan(self, time: float, step: Step) -> None:
        heapq.heappush(self._agenda, (time, next(self._order), step))

    def _loaded(self, time: float) -> Snapshot:
        hour = (self.scenario.start_hour + (time - self._start) / 3600) % 24
        share = float(np.interp(hour, list(LOAD_CURVE), list(LOAD_CURVE.values())))
        p, q = self._base.p_mw, self._base.q_mvar
        return replace(
            self.snapshot,
            p_mw=Injections(p.generators * share, p.loads * share, p.other),
            q_mvar=Injections(q.generators, q.loads * share, q.other),
        )

    def _scan(self, time: float) -> list[JournalEntry]:
        self._plan(time + self.scan_s, self._scan)
        self.snapshot = self._loaded(time)
        flow = solve_flow(self.snapshot, self.config.ac, start=self._flow)
        self._flow = flow if flow.converged else self._flow
        reported, values = self.snapshot.closed ^ self._wrong, self._meters.read(flow, self._noise)
        return self.traffic.scans(time, positions(self._grid, reported), values, channel_states(self._grid, reported))

    def _trip(self, time: float) -> list[JournalEntry]:
        scenario, chance = self.scenario, self._chance
        self._plan(time + scenario.trip_every_s * chance.uniform(0.5, 1.5), self._trip)
        of_generator = chance.random() < scenario.generator_share
        if (element := self._victim(of_generator, time)) is None:
            return []
        self._busy.add(element)
        restored = time + scenario.dead_time_s + scenario.clearing_s + scenario.repair_s * chance.uniform(0.5, 1.5)
        if of_generator:
            self._plan(restored, partial(self._restore, element, "is back"))
            return self._switch(element, False, "trips", time)
        reclosed = time + scenario.dead_time_s
        if chance.random() < scenario.permanent_share:
            self._plan(reclosed, partial(self._switch, element, True, "recloses onto the fault"))
            self._plan(reclosed + scenario.clearing_s, partial(self._switch, element, False, "locks out"))
            self._plan(restored, partial(self._restore, element, "is restored"))
        else:
            self._plan(reclosed, partial(self._restore, element, "recloses and holds"))
        kind, place = str(chance.choice(list(FAULT_SHARES), p=list(FAULT_SHARES.values()))), chance.uniform(0.05, 0.95)
        fault = (self.snapshot, element, kind, place, chance.uniform(0, MAX_FAULT_OHM), int(chance.integers(2**31)))
        self._plan(reclosed + 2 * scenario.clearing_s, partial(self._records, *fault, time))
        return self._switch(element, False, f"trips: {kind} fault at {place:.0%} of its length", time)

    def _victim(self, of_generator: bool, time: float) -> str | None:
        grid, topology = self._grid, self.snapshot.topology
        if of_generator:
            running = topology.generator_on.copy()
            running[topology.reference_generator] = False
            names = grid.generators.id[running]
        else:
            names = grid.branches.id[topology.branch_on & grid.branches.is_line & (grid.branches.x_pu > 0)]
        free = [name for name in self._chance.permutation(names)[: TRIES + len(self._busy)] if name not in self._busy]
        for name in free[:TRIES]:
            if solve_flow(
                self._loaded(time).switched(self._breakers_of(name)), self.config.ac, start=self._flow
            ).converged:
                return str(name)
        return None

    def _switch(self, element: str, closed: bool, what: str, time: float) -> list[JournalEntry]:
        self._tell(time, f"{element} {what}")
        names = self._breakers_of(element)
        self.snapshot = self.snapshot.switched(closed=names) if closed else self.snapshot.switched(names)
        index = self._grid.breakers.index
        return [self.traffic.breaker(time, name, closed != self._wrong[index[name]]) for name in names]

    def _breakers_of(self, element: str) -> list[str]:
        """Those that a fault on it opens. For a section, they are at the terminals of its line."""
        grid, breakers = self._grid, self._grid.breakers
        if element not in grid.branches.index or len(line_sections(grid, grid.branches.index[element])) == 1:
            return list(breakers.id[breakers.find(element)])
        terminals = grid.lines.terminals(grid.branches.index[element])
        return list(breakers.id[terminals[self._base.closed[terminals]]])

    def _restore(self, element: str, what: str, time: float) -> list[JournalEntry]:
        self._busy.discard(element)
        return self._switch(element, True, what, time)

    def _records(
        self, before: Snapshot, line: str, kind: str, place: float, ohm: float, seed: int, at: float, time: float
    ) -> list[JournalEntry]:
        if not self.scenario.records:
            return []
        record = partial(fault_records, faults=self.config.faults, protection=self.config.protection)
        try:
            made = record(before, line, kind, place, resistance_ohm=ohm, seed=seed, at=datetime.fromtimestamp(at, UTC))
        except (InputError, UnsolvedError) as error:
            self._tell(time, f"{line} sends no fault record: {error}")
            return []
        return [self.traffic.record(time, relay, cff) for relay, cff in made.items()]
