"""The judge of advice: a change of groups must make no simulated fault worse.

It is tried on the grid as it is, and for each outage nearby with that live from either end and back in service. A
channel can fail at any time, so it is also tried with no teleprotection or differential at all.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.faults.network import FaultNetwork
from zonewatch.grid.arrays import Bools, Ints
from zonewatch.grid.topology import process_topology
from zonewatch.protection.coordination.comparison import Comparison, Moves, evidence, is_worse
from zonewatch.protection.coordination.faults import (
    AG,
    ARC_AND_TOWER,
    BC,
    BOLTED,
    FaultCases,
    FaultPlan,
    FaultResistance,
    live_elements,
)
from zonewatch.protection.coordination.neighbourhood import elements_near
from zonewatch.protection.coordination.outcomes import CLEARED, Outcomes
from zonewatch.protection.coordination.returns import OpenOutage, open_outages
from zonewatch.protection.coordination.scheme import TELEPROTECTION, ZONE1, ZONE2
from zonewatch.protection.coordination.stepping import Recording, Simulator
from zonewatch.protection.judgement import FaultEvidence

WITH_IDLE_GROUPS = Recording(idle_groups=True)

_NEAR_STEPS = 2
_ALWAYS_TRIED_OUTAGES = 3
"""With no more outages than this, each one's return is tried for every relay that is near any of them."""
_SEARCH_POSITIONS = (0.13, 0.87)
_TRIAL_POSITIONS = (0.005, 0.06, 0.13, 0.17, 0.33, 0.42, 0.58, 0.67, 0.83, 0.87, 0.94, 0.995)
"""Both come on top of the configured positions. Some lie just past the end of a zone 1 of 85%."""
_TRIAL_RESISTANCES = (
    BOLTED,
    FaultResistance(arc=True),
    ARC_AND_TOWER,
    *(FaultResistance(tower=share) for share in (0.25, 0.5, 1, 1.5, 2)),
)
_OWN_LINE_RESISTANCES = tuple(
    each for eighths in range(1, 17) if (each := FaultResistance(tower=eighths / 8)) not in _TRIAL_RESISTANCES
)
"""The steps between those. A narrower zone loses only a thin band of resistances on the relay's own line."""


@dataclass
class Verdict:
    """What some moves would do."""

    mends: dict[int, FaultEvidence] = field(default_factory=dict)
    """By relay."""
    harm: str = ""
    """The fault that they make worse, now or with an outage live from one end."""
    to_blame: list[int] = field(default_factory=list)
    delay_s: float = 0.0
    return_before: list[int] = field(default_factory=list)
    """The open breakers of the outages with whose return they make a fault worse, or later."""


class Judge:
    """For one topology. Relays are numbered as in `RelayScheme`."""

    def __init__(self, simulator: Simulator, normal: FaultNetwork, moved: Bools | bool = False) -> None:
        """`moved` marks the relays whose calculated settings the switching has changed."""
        self.simulator, self.scheme, self._normal = simulator, simulator.scheme, normal.topology
        self._normal_network = normal
        topology, self._breakers = simulator.topology, simulator.scheme.grid.breakers
        self._switched = np.flatnonzero(topology.closed != self._normal.closed)
        self._near = self._elements_near(self._switched, _NEAR_STEPS)
        self.near = self._near[self._bus_element(self.scheme.port)] | moved
        """Per relay: it stands within two branches of something that is switched, or feels that from afar."""

    def neighbours(self, relays: Ints) -> Bools:
        """The relays that stand within two branches of these."""
        return self._elements_near(self.scheme.port[relays], _NEAR_STEPS)[self._bus_element(self.scheme.port)]

    def survey(self, groups: Ints) -> Outcomes:
        """Faults around what is switched, as far as relays with known groups stand there."""
        scheme = self.scheme
        watched = self._near & self._elements_near(scheme.port[scheme.known & self.near], _NEAR_STEPS)
        resistances = BOLTED, ARC_AND_TOWER, FaultResistance(tower=1.0)
        faults = self._faults(self.simulator, watched, _SEARCH_POSITIONS, resistances)
        on_earth_mat = (faults.element >= len(scheme.tower_ohm)) & (faults.ohm > 0)
        return self.simulator.run(faults.take(~on_earth_mat), groups, WITH_IDLE_GROUPS)

    def mending_groups(self, survey: Outcomes, groups: Ints) -> dict[tuple[int, int], FaultEvidence]:
        """The relays and groups that, alone or with their twin, mend faults that the switching has made worse.

        What goes wrong in the normal topology too is a matter for the design: advice for it would never end.
        """
        scheme, wrong = self.scheme, survey.verdict != CLEARED
        relay, column = np.nonzero(scheme.has & self.near[:, None])
        moves = [
            (each, group)
            for each, group in zip(relay.tolist(), (column + 1).tolist(), strict=True)
            if group != groups[each]
        ]
        if not (moves and wrong.any()):
            return {}
        rows = np.flatnonzero(wrong & live_elements(self._normal)[survey.faults.element])
        normally = Simulator(scheme, self._normal_network, pause=self.simulator.pause).run(
            survey.faults.take(rows), groups
        )
        wrong[rows] = is_worse(normally, survey.of_rows(rows))
        twin = np.append(scheme.grid.relay_twin, np.full(len(scheme.ids) - scheme.distance_count, -1))
        of_twins = [move for move in moves if twin[move[0]] >= 0]
        variants: list[Moves] = [(move,) for move in moves]
        variants += [(one, other) for one, other in combinations(of_twins, 2) if twin[one[0]] == other[0]]
        compared = Comparison.of(self.simulator, survey, groups, variants, wrong)
        mended, found = compared.mended(), dict[tuple[int, int], FaultEvidence]()
        for variant in np.unique(compared.variant[mended]).tolist():
            if not any(move in found for move in variants[variant]):
                rows = np.flatnonzero(mended & (compared.variant == variant))
                found |= dict.fromkeys(variants[variant], compared.evidence_of_mending(rows))
        return found

    def verdicts(self, groups: Ints, variants: Sequence[Moves]) -> list[Verdict]:
        """On each of these sets of moves, from these groups."""
        verdicts = [Verdict() for _ in variants]
        compared = self._compared(self.simulator, groups, variants)
        mended, delay_s = compared.mended(), compared.delay_s()
        for number, verdict in enumerate(verdicts):
            own = compared.variant == number
            verdict.mends = compared.mending_by_relay(own & mended, [relay for relay, _ in variants[number]])
            verdict.delay_s = float(delay_s[own].max(initial=0))
            _note_harm(verdict, compared, own, "")
        if self.simulator.with_schemes and (standing := [n for n, verdict in enumerate(verdicts) if not verdict.harm]):
            stepped = Simulator(self.scheme, self.simulator.network, pause=self.simulator.pause, with_schemes=False)
            compared = self._compared(stepped, groups, [variants[number] for number in standing])
            for place, number in enumerate(standing):
                _note_harm(verdicts[number], compared, compared.variant == place, "by the zones' timers alone, ")
        standing = [number for number, verdict in enumerate(verdicts) if not verdict.harm]
        for outage, words, in_service, numbers, compared in self._on_the_way_back(groups, variants, standing):
            for place, number in enumerate(numbers):
                own, verdict = compared.variant == place, verdicts[number]
                if not in_service:
                    verdict.delay_s = max(verdict.delay_s, float(compared.delay_s()[own].max(initial=0)))
                    _note_harm(verdict, compared, own, f"{words}, ")
                elif (own & compared.worse_or_later()).any():
                    verdict.return_before += outage.opened.tolist()
        return verdicts

    def returns_needed(self, groups: Ints, variants: Sequence[Moves]) -> list[list[int]]:
        """For each of these sets of moves back, the open breakers whose closing makes a fault worse without them."""
        breakers: list[list[int]] = [[] for _ in variants]
        for outage, _, in_service, numbers, moved_back in self._on_the_way_back(groups, variants, range(len(variants))):
            if outage.opened[0] >= self._breakers.channels.start:
                continue  # Nobody closes a channel.
            compared = moved_back.reversed()
            harmed = compared.worse_or_later() if in_service else compared.worse()
            for place in np.unique(compared.variant[harmed]).tolist():
                breakers[numbers[place]] = sorted({*breakers[numbers[place]], *outage.opened.tolist()})
        return breakers

    @cached_property
    def _outages(self) -> list[OpenOutage]:
        return open_outages(self.simulator.topology, self._normal)

    def _on_the_way_back(
        self, groups: Ints, variants: Sequence[Moves], numbers: Sequence[int]
    ) -> Iterator[tuple[OpenOutage, str, bool, list[int], Comparison]]:
        """For each state of each outage: those of the variants that it concerns, and their comparison there."""
        now, grid = self.simulator, self.scheme.grid
        for outage in self._outages if len(numbers) else []:
            near = self._elements_near(outage.opened, _NEAR_STEPS + 1)[self._bus_element(self.scheme.port)]
            near |= self.near & (len(self._outages) <= _ALWAYS_TRIED_OUTAGES)
            concerned = [number for number in numbers if any(near[relay] for relay, _ in variants[number])]
            for state in outage.states if concerned else []:
                topology = process_topology(grid, state.closed)
                simulator = Simulator(self.scheme, now.network.switched(topology), pause=now.pause)
                # A line that is live from one end carries no current for other faults, so only its own are new.
                unchanged = all(
                    each.steps == before.steps and each.factors is before.factors
                    for each, before in ((simulator.network.z1, now.network.z1), (simulator.network.z0, now.network.z0))
                )
                unchanged &= outage.opened[0] < grid.breakers.channels.start
                new = ~live_elements(now.topology) | self._on_lines_of(outage.opened % len(grid.branches))
                chosen = [variants[number] for number in concerned]
                compared = self._compared(
                    simulator, groups, chosen, new if unchanged and not state.in_service else None
                )
                yield outage, state.words, state.in_service, concerned, compared

    def _compared(
        self, simulator: Simulator, groups: Ints, variants: Sequence[Moves], elements: Bools | None = None
    ) -> Comparison:
        relay, group = np.array(sorted({move for moves in variants for move in moves})).T
        settings = (self.scheme.settings_of(relay, each) for each in (groups[relay], group))
        reached = simulator.elements_in_reach(self.scheme.port[relay], *self.scheme.reach_of_difference(*settings))
        reached = reached if elements is None else reached & elements
        own_lines = self.scheme.port[relay[relay < self.scheme.distance_count]] % len(self.scheme.tower_ohm)
        own = reached & self._on_lines_of(own_lines)
        faults = FaultCases.joined(
            [
                self._faults(simulator, reached, _TRIAL_POSITIONS, _TRIAL_RESISTANCES),
                self._faults(simulator, own, _TRIAL_POSITIONS, _OWN_LINE_RESISTANCES),
            ]
        )
        return Comparison.of(simulator, simulator.run(faults, groups, WITH_IDLE_GROUPS), groups, variants)

    def _faults(
        self, simulator: Simulator, elements: Bools, positions: Sequence[float], resistances: Sequence[FaultResistance]
    ) -> FaultCases:
        """Where distance relays guard, the towers' ohms are tried between phases and on busbars too.

        Busbars get more than those only among mhos and schemes, which leave such faults to relays further off.
        With resistance such a relay measures the same for BC and ABC, and for BCG as if that were bolted.
        An overcurrent relay's time changes smoothly along a line, so the configured positions suffice for it.
        """
        scheme, count = self.scheme, len(self.scheme.tower_ohm)
        plan = FaultPlan(
            sorted({*positions, *scheme.options.positions}), resistances=resistances, tower_everywhere=True
        )
        faults = plan.faults(np.flatnonzero(elements & live_elements(simulator.topology)), scheme.tower_ohm)
        zone, zones = simulator.zone_map.of(faults)
        by_distance = np.array([each.by_distance for each in zones], dtype=bool)[zone]
        on_line, mixed = faults.element < count, len(scheme.ids) > scheme.distance_count
        telling = faults.bolted | (faults.type == AG) | (faults.type == BC) | ~on_line | mixed
        telling &= by_distance | ~on_line | np.isin(faults.position, scheme.options.positions)
        telling &= on_line | (faults.ohm <= scheme.tower_ohm.max(initial=0)) | (len(scheme.shaped.elements) > 0)
        return faults.take(telling & (by_distance | (faults.ohm == 0) | (faults.to_earth & on_line)))

    def _on_lines_of(self, branches: Ints) -> Bools:
        """Per element: it is a section of the same line as one of these."""
        sections = self.scheme.grid.lines.sections_with(branches)
        return np.append(sections, np.zeros(len(self._normal.bus_of), dtype=bool))

    def _elements_near(self, breakers: Ints, steps: int) -> Bools:
        count, first_channel = len(self.scheme.tower_ohm), self._breakers.channels.start
        lines = self.scheme.grid.relay_schemes.line[breakers[breakers >= first_channel] - first_channel]
        breakers = np.append(breakers, np.flatnonzero(self._on_lines_of(lines)))
        opposite = (breakers[breakers < 2 * count] + count) % max(2 * count, 1)
        switch = breakers[(breakers >= self._breakers.switches.start) & (breakers < self._breakers.switches.stop)]
        buses = np.append(
            self._breakers.bus[np.append(breakers, opposite)],
            self.scheme.grid.switches.to_bus[switch - self._breakers.switches.start],
        )
        # In a node-breaker model an open bay cuts a line off from its station, which the normal topology does not.
        return elements_near(
            self.simulator.topology, np.flatnonzero(np.isin(self._normal.bus_of, self._normal.bus_of[buses])), steps
        )

    def _bus_element(self, ports: Ints) -> Ints:
        return np.asarray(len(self.scheme.tower_ohm) + self.simulator.topology.bus_of[self._breakers.bus[ports]])


def failing_groups(outcomes: Outcomes, outrun: Ints) -> dict[tuple[int, int], FaultEvidence]:
    """The relays and stored groups, active or idle, whose zone 1 or 2 or scheme trips wrongly for a bolted fault.

    The scheme is not held against the relays and groups of `outrun`.
    """
    scheme, found = outcomes.scheme, {}
    for trips, idle in ((outcomes.trips, False), (outcomes.idle_trips, True)):
        by_scheme = (trips.stage == TELEPROTECTION) & ~np.isin(trips.setting, scheme.settings_of(*outrun))
        counts = by_scheme | np.isin(trips.stage, (ZONE1, ZONE2))
        trips = trips.take(trips.wrong & outcomes.faults.bolted[trips.fault] & counts)
        for setting in np.unique(trips.setting[scheme.has.ravel()[trips.setting]]).tolist():
            own = trips.take(trips.setting == setting)
            relay, column = divmod(setting, scheme.width)
            found[relay, column + 1] = evidence(
                outcomes.of_rows(own.fault), np.arange(len(own)), own.renumbered() if idle else None
            )
    return found


def _note_harm(verdict: Verdict, compared: Comparison, own: Bools, state: str) -> None:
    if not verdict.harm and (worse := own & compared.worse()).any():
        verdict.harm = state + evidence(compared.after, np.flatnonzero(worse)).text
        verdict.to_blame = compared.to_blame(worse)
