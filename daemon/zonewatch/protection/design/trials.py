"""The simulations by which a design is tuned, each reduced to what it asks of the relays' zones.

Only AG and BC faults are tried: with no load, a phase loop measures the same for BC, BCG and ABC.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.protection.coordination.faults import (
    AG,
    BC,
    BOLTED,
    NONE,
    FaultCases,
    FaultPlan,
    FaultResistance,
    live_elements,
)
from zonewatch.protection.coordination.neighbourhood import elements_near
from zonewatch.protection.coordination.options import CoordinationOptions
from zonewatch.protection.coordination.outcomes import UNCLEARED, Outcomes, Sightings, Trips
from zonewatch.protection.coordination.scheme import ZONE1, RelayScheme
from zonewatch.protection.coordination.stepping import Recording, Simulator, with_failures
from zonewatch.protection.design.cases import CaseSweep
from zonewatch.protection.design.grading import NO_RELAY, Waits
from zonewatch.protection.distance.characteristic import Zones, is_forward
from zonewatch.protection.distance.elements import relay_shapes
from zonewatch.protection.distance.options import ProtectionOptions
from zonewatch.protection.distance.shaping import mho_reactance_through, with_mho_widths
from zonewatch.protection.distance.stored_groups import StoredGroups
from zonewatch.protection.rows import ArrayRows, least, members, picked

BOLTED_FAULT, CREDIBLE_FAULT, RARE_FAULT, FAILURE = range(4)
"""How much a conflict matters: no resistance; up to an arc and a tower; more than that; with a failed breaker."""

_WEIGHTS = np.array([1e4, 1.0, 0.0, 0.5])
"""Of a wait, by that rank."""
_TYPES = (AG, BC)
_POSITIONS = (0.01, 0.15, 0.35, 0.5, 0.65, 0.85, 0.99)
_FEW_POSITIONS = (0.01, 0.5, 0.99)
_MATCHING_MARGIN = 1.05
_SPARE_S = 0.05
"""What a backup waits beyond the opening of a primary that picked up after it."""


@dataclass(frozen=True, eq=False)
class Demands(ArrayRows):
    """Impedances that a relay ought to see."""

    relay: Ints
    earth: Bools
    r_ohm: Floats
    """As a setting: Rpe or Rpp."""
    x_ohm: Floats


@dataclass(frozen=True, eq=False)
class Conflicts(Demands):
    """Wrong trips: what the relay saw, and whom it should have waited for."""

    zone: Ints
    """From 0."""
    rank: Ints
    primary: Ints
    """A zone as `Waits` numbers them."""
    wait_s: Floats

    @classmethod
    def none(cls) -> Conflicts:
        return cls(*(np.zeros(0, kind) for kind in (np.intp, bool, float, float, np.intp, np.intp, np.intp, float)))

    def waits(self, options: ProtectionOptions) -> Waits:
        """In whole grading steps."""
        steps = np.ceil(np.maximum(self.wait_s / options.grading_step_s - 1e-6, 1))
        return Waits(self.relay * 3 + self.zone, self.primary, steps * options.grading_step_s, _WEIGHTS[self.rank])


@dataclass(frozen=True, eq=False)
class TrialResults:
    conflicts: Conflicts
    primaries: Demands
    """What each zone 2 must see, so that it picks up for every resistive fault that the zone 2 behind it does."""
    backups: Demands
    """What zone 3 saw when it cleared a fault behind a failed breaker, and what it would have to see to clear one."""
    concerned: Ints
    """[2, pair]: the faulted elements, and the relays that came into play for each."""


@dataclass(frozen=True, eq=False)
class DesignSweep(CaseSweep):
    """Each trial takes the relays' zones with its piece of work, so that a worker keeps its engine between rounds."""

    coordination: CoordinationOptions

    def simulator(self, zones: Zones, idle: Zones | None = None, with_schemes: bool = False) -> Simulator:
        """`idle` is each relay's group 2. With the widest zones there, relays are watched to their limits.

        The zones are tuned without schemes, since they must be selective when a channel is lost.
        """
        width = 2 if idle else 1
        order = np.arange(width * len(zones)).reshape(width, -1).T.ravel()
        held = Zones.joined([zones, idle or zones]).take(order)
        held = with_mho_widths(held, self.engine.layout.shapes.repeat(width, axis=0))
        stored = StoredGroups.proposed(self.engine.layout, held, self.options)
        scheme = RelayScheme(self.engine.layout, stored, None, self.coordination)
        return Simulator(scheme, self.engine.normal.network, with_schemes=with_schemes)

    def own_line_demands(self, piece: tuple[Zones, Zones, Ints]) -> Demands:
        """What zone 2 must see of its own line's most resistive faults.

        With both ends closed, the end that has the less to see must trip first. The other is then alone. Where
        an end has two relays, each must do without the other.
        """
        zones, widest, elements = piece
        simulator = self.simulator(zones, widest)
        lines = elements[elements < len(self.grid.branches)]
        faults = self._faults(simulator, lines, _POSITIONS, [1.0])
        faults = FaultCases.joined([faults, *self._one_ended(self._faults(simulator, lines, _FEW_POSITIONS, [1.0]))])
        outcomes = _run(simulator, faults)
        seen = _of_guards(simulator, outcomes)
        seen = seen.take((seen.start_s == 0) & is_forward(seen.seen_ohm))
        demands = _demands(outcomes.scheme, seen)
        limit_ohm = np.where(demands.earth, widest.rpe_ohm[demands.relay, 1], widest.rpp_ohm[demands.relay, 1])
        needed = demands.r_ohm / limit_ohm
        is_mho = self.engine.layout.shapes[demands.relay, demands.earth.astype(np.intp)] > 0
        needed[is_mho] = (demands.x_ohm / widest.x_ohm[demands.relay, 1])[is_mho]
        beyond_limit = needed * self.options.check_margin > 1
        effort, port = np.where(beyond_limit, 1e9 * needed, demands.r_ohm), simulator.scheme.port[demands.relay]
        first = port == picked(port, least(effort, seen.fault, len(faults))[1], NONE)[seen.fault]
        is_second = self.grid.relays.main_1[demands.relay] != ""
        _, row = least(np.where(first, effort, np.inf), 2 * seen.fault + is_second, 2 * len(faults))
        # A circle that cannot get there is left short: it would grow in every direction, and for nothing.
        x_ohm = np.where(is_mho & beyond_limit, 0.0, demands.x_ohm)
        return replace(demands, r_ohm=demands.r_ohm * ~is_mho, x_ohm=x_ohm).take(row[row >= 0])

    def normal_trial(self, piece: tuple[Zones, Zones, Ints]) -> TrialResults:
        """Faults in the normal topology: also on each line live from one end, and with each breaker failed."""
        zones, widest, elements = piece
        simulator = self.simulator(zones)
        faults = self._faults(simulator, elements, _POSITIONS, [0.0, 0.4, 0.75, 1.0, 1.6])
        one_ended = self._one_ended(self._faults(simulator, elements, (0.01, 0.3, 0.7, 0.99), [0.0, 1.0]))
        main = _run(simulator, FaultCases.joined([faults, *one_ended]))
        conflicts = _conflicts(simulator, main)

        simulator = self.simulator(zones, widest)
        lines = elements[elements < len(self.grid.branches)]
        bolted = self._faults(simulator, lines, _FEW_POSITIONS, [0.0])
        failed = _run(simulator, with_failures(simulator, bolted, breakers=True))
        return TrialResults(
            Conflicts.joined([conflicts, _conflicts(simulator, failed)]),
            _primaries(simulator, main),
            _backups(simulator, failed),
            np.hstack([_concerned(main), _concerned(failed)]),
        )

    def outage_trial(self, piece: tuple[Zones, range]) -> list[Conflicts]:
        """For each of these outages, the wrong trips for faults beside it."""
        zones, numbers = piece
        normal, found = self.simulator(zones), []
        for number in numbers:
            topology = self.snapshot(number).topology
            simulator = Simulator(normal.scheme, normal.network.switched(topology), with_schemes=False)
            near = elements_near(topology, self.grid.breakers.bus[list(self.outages[number].opened)], steps=1)
            faults = self._faults(simulator, np.flatnonzero(near & live_elements(topology)), _POSITIONS, [0.0, 1.0])
            found.append(_conflicts(simulator, _run(simulator, faults)))
        return found

    def _faults(
        self, simulator: Simulator, elements: Ints, positions: tuple[float, ...], towers: list[float]
    ) -> FaultCases:
        """Through an arc and these multiples of the tower footing resistance; 0 is bolted.

        The same ohms are tried between phases, where a tree or a fire can add as much. Busbars have arcs only.
        """
        tower_ohm = simulator.scheme.tower_ohm
        resistances = [FaultResistance(arc=True, tower=share) if share else BOLTED for share in towers]
        faults = FaultPlan(positions, [AG], resistances).faults(elements, tower_ohm)
        faults = faults.take(
            np.unique(
                np.column_stack([faults.element, faults.position, faults.ohm, faults.arc]), axis=0, return_index=True
            )[1]
        )
        return FaultCases.joined([replace(faults, type=np.full(len(faults), kind)) for kind in _TYPES])

    def _one_ended(self, faults: FaultCases) -> list[FaultCases]:
        topology = self.engine.normal.network.topology
        faults = faults.take(np.append(topology.branch_on, np.zeros(len(topology.bus_of), dtype=bool))[faults.element])
        opened = (replace(faults, open_end=faults.element + first) for first in (0, len(self.grid.branches)))
        return [each.take(self.grid.lines.has_breaker[each.open_end]) for each in opened]


def _run(simulator: Simulator, faults: FaultCases) -> Outcomes:
    return simulator.run(faults, np.ones(len(simulator.scheme.ids), dtype=np.intp), Recording(sightings=True))


def _of_guards(simulator: Simulator, outcomes: Outcomes) -> Sightings:
    """The sightings of the relays that guard each fault's zone, in the order of the faults."""
    seen, scheme = outcomes.sightings, outcomes.scheme
    rows = np.flatnonzero(
        simulator.zone_map.guards(outcomes.faults, seen.fault, scheme.port[seen.setting // scheme.width])
    )
    return seen.take(rows[np.argsort(seen.fault[rows], kind="stable")])


def _demands(scheme: RelayScheme, seen: Sightings) -> Demands:
    r_ohm = scheme.zones.resistive_reach_to(seen.setting, seen.seen_ohm, seen.earth_loop)
    return Demands(seen.setting // scheme.width, seen.earth_loop, r_ohm, _reactance(scheme, seen))


def _reactance(scheme: RelayScheme, seen: Sightings | Trips) -> Floats:
    """That of a zone which would just hold what each relay saw, in that relay's shape."""
    is_mho = relay_shapes(scheme.grid)[seen.setting // scheme.width, seen.earth_loop.astype(np.intp)] > 0
    x_ohm = seen.seen_ohm.imag.copy()
    x_ohm[is_mho] = mho_reactance_through(seen.seen_ohm[is_mho], scheme.zones.line_ohm[seen.setting[is_mho]])
    return x_ohm


def _conflicts(simulator: Simulator, outcomes: Outcomes) -> Conflicts:
    """The wrong trips that a guard would have forestalled, given time. The others are all that clears their faults.

    The guard to wait for is the one at the relay's far bus, or else the slowest that has picked up.
    """
    scheme, faults, trips = outcomes.scheme, outcomes.faults, outcomes.wrong_trips
    options, relay, zone = scheme.options, trips.setting // scheme.width, trips.stage - ZONE1
    guards = _of_guards(simulator, outcomes)
    trip, row = members(guards.fault, trips.fault)
    guard, time_s = guards.take(row), trips.time_s[trip]
    then = (guard.start_s < time_s) & (time_s <= guard.end_s + 1e-9)
    adjoins = _buses(simulator, scheme.port[guard.setting // scheme.width])[0] == _buses(simulator, trips.port)[1][trip]
    running = then & np.isfinite(guard.due_s) & (guard.due_s + options.breaker_s >= time_s - 1e-9)
    _, best = least(np.where(running, -guard.due_s - 1e3 * adjoins, np.inf), trip, len(trips))

    widest_ohm = np.where(
        guard.earth_loop, scheme.zones.rpe_ohm[guard.setting, 2], scheme.zones.rpp_ohm[guard.setting, 2]
    )
    blind = np.bincount(trip, then & (widest_ohm < faults.ohm[guard.fault]), len(trips)) > 0
    on_bus = faults.element[trips.fault] >= len(scheme.tower_ohm)
    kept = np.flatnonzero(((best >= 0) & ~blind) | on_bus)

    setting, stage = picked(guard.setting, best, 0), picked(guard.stage, best, ZONE1) - ZONE1
    lag_s = (
        picked(guard.due_s, best, 0.0)
        - scheme.zones.t_s[setting, stage]
        - trips.time_s
        + scheme.zones.t_s[trips.setting, zone]
    )
    return Conflicts(
        relay=relay,
        earth=trips.earth_loop,
        r_ohm=scheme.zones.resistive_reach_to(trips.setting, trips.seen_ohm, trips.earth_loop),
        x_ohm=_reactance(scheme, trips),
        zone=zone,
        rank=_ranks(outcomes)[trips.fault],
        primary=np.where(best >= 0, setting // scheme.width * 3 + stage, NO_RELAY),
        wait_s=np.where(best >= 0, lag_s, 0.0) + options.breaker_s + _SPARE_S,
    ).take(kept)


def _primaries(simulator: Simulator, outcomes: Outcomes) -> Demands:
    """Both relays' resistances grow in step with the fault's, so one fault tells for all that are less resistive."""
    scheme, faults, seen = outcomes.scheme, outcomes.faults, outcomes.sightings
    seen = seen.take((_ranks(outcomes)[seen.fault] == CREDIBLE_FAULT) & (seen.start_s == 0) & is_forward(seen.seen_ohm))
    seen = seen.take(seen.seen_ohm.imag <= scheme.zones.x_ohm[seen.setting, 1])
    port, demands = scheme.port[seen.setting // scheme.width], _demands(outcomes.scheme, seen)
    is_guard = simulator.zone_map.guards(faults, seen.fault, port)
    near, far = (seen.fault * len(simulator.topology.bus_of) + bus for bus in _buses(simulator, port))
    guards, others = np.flatnonzero(is_guard), np.flatnonzero(~is_guard)
    guards = guards[np.argsort(near[guards], kind="stable")]
    backup, guard = members(near[guards], far[others])
    backup, guard = others[backup], guards[guard]
    reach_ohm = np.where(seen.earth_loop, scheme.zones.rpe_ohm[seen.setting, 1], scheme.zones.rpp_ohm[seen.setting, 1])
    share = _MATCHING_MARGIN * np.minimum(reach_ohm / np.maximum(demands.r_ohm, 1e-9), 1.0)[backup]
    return replace(demands.take(guard), r_ohm=demands.r_ohm[guard] * share)


def _buses(simulator: Simulator, ports: Ints) -> tuple[Ints, Ints]:
    """The electrical buses at these branch ends, and at the other ends."""
    f, t = simulator.topology.from_bus, simulator.topology.to_bus
    return np.append(f, t)[ports], np.append(t, f)[ports]


def _ranks(outcomes: Outcomes) -> Ints:
    faults, tower_ohm = outcomes.faults, outcomes.scheme.tower_ohm
    credible = faults.ohm <= np.append(tower_ohm, 0.0)[np.minimum(faults.element, len(tower_ohm))]
    kinds = [faults.failed_breaker != NONE, faults.bolted, credible]
    return np.select(kinds, [FAILURE, BOLTED_FAULT, CREDIBLE_FAULT], RARE_FAULT)


def _backups(simulator: Simulator, outcomes: Outcomes) -> Demands:
    """Each guard's last view of a fault: when it tripped, or when nothing more moved."""
    seen = _of_guards(simulator, outcomes)
    tripping = (seen.due_s <= seen.end_s + 1e-9) & np.isfinite(seen.due_s)
    stranded = np.isinf(seen.end_s) & (outcomes.verdict[seen.fault] == UNCLEARED)
    overtaken = (
        np.isin(seen.fault, outcomes.wrong_trips.fault)
        & (seen.stage == NONE)
        & (seen.end_s > outcomes.scheme.zones.t_s[seen.setting, 2])
    )
    return _demands(outcomes.scheme, seen.take((tripping | stranded | overtaken) & is_forward(seen.seen_ohm)))


def _concerned(outcomes: Outcomes) -> Ints:
    seen, count = outcomes.sightings, len(outcomes.scheme.ids)
    return np.array(
        np.divmod(np.unique(outcomes.faults.element[seen.fault] * count + seen.setting // outcomes.scheme.width), count)
    )
