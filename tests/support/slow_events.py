"""Stepped events the slow and obvious way: one fault at a time, and every relay in turn.

    slow = SlowSimulator(grid)
    outcome = slow.run(snapshot, {"1-25-1@1": 4}, Fault("4-25-1", 0.02, "AG", ohm=10))

The faulted line is cut at a new node, and the dense networks are built anew after every opening. The fault and the
relays' loops are worked in phase quantities. Real breakers are really opened, so a station can fall into any parts.
With the product it shares only impedances, topology, settings, and which real breakers each protection trips.
"""

import cmath
import math
from collections import defaultdict
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from tests.support.slow_schemes import Terminal, aided
from tests.support.slow_zones import group_value, load_depth, load_wedges, shapes_of
from zonewatch.config.sections import Config
from zonewatch.faults.impedances import impedances_of
from zonewatch.grid.stations import SwitchedStations
from zonewatch.grid.topology import process_topology
from zonewatch.protection.coordination.scheme import RelayScheme
from zonewatch.protection.distance.engine import DistanceEngine
from zonewatch.protection.overcurrent.advice import OvercurrentAdvisor

EARTH = -1
A = cmath.rect(1, 2 * math.pi / 3)
TO_PHASES = np.array([[1, 1, 1], [1, A * A, A], [1, A, A * A]])
TO_SEQUENCES = np.linalg.inv(TO_PHASES)
SAME_TIME_S = 1e-9
NO_VOLTAGE_PU = 1e-6
SHORTEST_PIECE = 1e-8
ONLY_LOAD = 1e-5
"""A relay with less than this share of the fault's current feeds only load, and is taken to stay at rest."""
CURVE_TIMES = [
    lambda m: 0.14 / (m**0.02 - 1),
    lambda m: 13.5 / (m - 1),
    lambda m: 80 / (m**2 - 1),
    lambda m: 120 / (m - 1),
    lambda m: 0.0515 / (m**0.02 - 1) + 0.114,
    lambda m: 19.61 / (m**2 - 1) + 0.491,
    lambda m: 28.2 / (m**2 - 1) + 0.1217,
    lambda m: 1.0,
]
"""In the order of `zonewatch.grid.overcurrent.CURVES`."""


@dataclass(frozen=True)
class Fault:
    """On a line, at a share of its length from its from bus; or, with no position, on a busbar. Names are ids."""

    element: str
    position: float | None
    type: str
    ohm: float = 0.0
    arc: bool = False
    failed_breaker: str | None = None
    failed_relay: str | None = None
    open_end: str | None = None
    """A breaker of the line that is open before the fault, whatever the snapshot says."""

    @classmethod
    def of(cls, scheme, faults, row):
        """From a row of the product's table of faults."""
        grid, element = scheme.grid, faults.element[row]
        on_line = element < len(grid.branches)
        breaker, relay = faults.failed_breaker[row], faults.failed_relay[row]
        return cls(
            str(grid.branches.id[element] if on_line else grid.buses.id[element - len(grid.branches)]),
            float(faults.position[row]) if on_line else None,
            ("AG", "BC", "BCG", "ABC")[faults.type[row]],
            float(faults.ohm[row]),
            bool(faults.arc[row]),
            str(grid.breakers.id[breaker]) if breaker >= 0 else None,
            str(scheme.ids[relay]) if relay >= 0 else None,
            str(grid.breakers.id[faults.open_end[row]]) if faults.open_end[row] >= 0 else None,
        )


@dataclass(frozen=True)
class Trip:
    """A trip command. Protection that is not in the tables has no relay."""

    time_s: float
    breaker: str
    relay: str | None
    stage: str
    wrong: bool


@dataclass
class Outcome:
    slow_s: float
    trips: list = field(default_factory=list)
    cleared_s: float = math.inf
    margin_s: float = math.inf
    """How long after the command that forestalled it a relay outside the zone would have tripped, at the least."""
    nearest_border: float = math.inf
    """How near any measurement came to a threshold, as a share of itself. Below 1e-5, rounding may decide."""

    @property
    def verdict(self):
        if self.cleared_s == math.inf:
            return "uncleared"
        if any(trip.wrong for trip in self.trips):
            return "wrong_trip"
        return "slow" if self.cleared_s > self.slow_s else "cleared"

    def passes(self, excess):
        """Whether a relative excess over a threshold is positive. It notes how near that was."""
        self.nearest_border = min(self.nearest_border, abs(excess))
        return excess > 0


@dataclass(frozen=True)
class Relay:
    number: int
    id: str
    port: int
    """Its breaker's number."""
    kind: str
    """distance, phase or earth."""
    direction: str


class SlowSimulator:
    def __init__(self, grid, config=None):
        self.grid = grid
        self.config = config = config or Config()
        self.options = config.coordination
        self.engine = DistanceEngine(grid, config.faults, config.protection)
        graded = len(grid.overcurrent_relays) > 0
        self.overcurrent = OvercurrentAdvisor(grid, config.faults, config.overcurrent).normal if graded else None
        self.scheme = RelayScheme(self.engine.layout, self.engine.stored, self.overcurrent, self.options)
        """Read here only for the zones' settings, and for which relays and groups exist."""
        self.impedances = impedances_of(grid, config.faults)
        self.relays = [relay for relay in _relays(grid) if self.scheme.present[relay.number]]
        self.side = _star_delta_sides(grid)
        self._network = lru_cache(64)(self._network)
        self._held = lru_cache(None)(self._held)

    def run(self, snapshot, groups, fault, prefault=None):
        """`groups` has a number for each relay, or is {relay id: group} with the others in group 1."""
        options, names = self.options, self.grid.breakers.id
        if isinstance(groups, dict):
            groups = [groups.get(name, 1) for name in self.scheme.ids]
        if fault.open_end:
            snapshot = snapshot.switched([fault.open_end])
        topology, stations = snapshot.topology, SwitchedStations(snapshot.topology)
        failed = self.grid.breakers.index.get(fault.failed_breaker)
        rightful, assumed, slow_s = self.zone(topology, fault)
        outcome = Outcome(slow_s)

        def working(port):
            return set(stations.tripped_by(port)) - {failed}

        unconditional = [(time_s + options.relay_s, port, None, "assumed") for port, time_s in assumed.items()]
        commands = [(time_s, each) for time_s, port, _, _ in unconditional for each in working(port)]
        waiting = [relay for relay in self.relays if relay.id != fault.failed_relay]
        now_s, opened, travel, sent, differential = 0.0, frozenset(), {}, {}, None
        backup_started = False

        while (phasors := self.phasors(topology, fault, opened, prefault)) is not None:
            if differential is None:
                differential = self._differential(topology, fault, phasors.fault_a, outcome)
            is_open = {relay.port: not set(stations.tripped_by(relay.port)) - opened for relay in self.relays}
            delays, starts = {}, {}
            for relay in self.relays:
                stages, starts[relay] = self._picked_up(relay, groups[relay.number], fault, phasors, now_s, outcome)
                for stage, delay_s in stages:
                    delays[relay, stage] = min(delay_s, delays.get((relay, stage), math.inf))
            delays |= self._teleprotection(topology, groups, fault, is_open, starts, sent)
            delays |= {timer: delay_s for timer, delay_s in differential.items() if not is_open[timer[0].port]}
            delays = {timer: delay_s for timer, delay_s in delays.items() if timer[0] in waiting}
            due = {timer: now_s + (1 - travel.get(timer, 0)) * delay_s for timer, delay_s in delays.items()}
            in_order = sorted(due.items(), key=lambda item: (round(item[1], 9), item[0][0].port, item[0][0].number))

            coming = [time_s for time_s, breaker in commands if breaker not in opened]
            coming += [time_s for (relay, _), time_s in due.items() if working(relay.port) - opened]
            starting = [
                (time_s, relay)
                for (relay, _), time_s in in_order
                if failed in stations.tripped_by(relay.port) and self._failure_s(relay) and not backup_started
            ]
            coming += [time_s + self._failure_s(relay) for time_s, relay in starting[:1]]
            first_s = min(coming, default=math.inf)
            opening_s = first_s + options.breaker_s

            for (relay, stage), time_s in in_order:
                if relay.port not in rightful and coming:
                    outcome.margin_s = min(outcome.margin_s, time_s - first_s)
                if relay in waiting and time_s <= opening_s + SAME_TIME_S:
                    waiting.remove(relay)
                    outcome.trips.append(Trip(time_s, names[relay.port], relay.id, stage, relay.port not in rightful))
                    commands += [(time_s, each) for each in working(relay.port)]
            for time_s, relay in starting[:1]:
                if time_s <= opening_s + SAME_TIME_S:
                    backup_started = True
                    for each in stations.backup_of(failed, relay.port):
                        commands.append((time_s + self._failure_s(relay), each))
                        unconditional.append((time_s + self._failure_s(relay), each, relay.id, "breaker failure"))
            if not coming:
                break
            travel = {timer: travel.get(timer, 0) + (opening_s - now_s) / delay_s for timer, delay_s in delays.items()}
            opened = frozenset(breaker for time_s, breaker in commands if time_s <= first_s + SAME_TIME_S)
            now_s = opening_s
        else:
            outcome.cleared_s = now_s

        for time_s, breaker, relay, stage in unconditional:
            if time_s < outcome.cleared_s - SAME_TIME_S:
                outcome.trips.append(Trip(time_s, names[breaker], relay, stage, False))
        outcome.trips.sort(key=lambda trip: (trip.time_s, trip.breaker))
        return outcome

    def _failure_s(self, relay):
        """The delay of the breaker-failure protection that this relay starts, or None."""
        at_end = self.grid.relays.breaker_failure_s[self.grid.relay_breaker == relay.port]
        return min((float(each) for each in at_end if each > 0 and relay.kind == "distance"), default=None)

    def _members(self, row):
        """The relays of a scheme."""
        grid, schemes = self.grid, self.grid.relay_schemes
        ends = grid.lines.terminals(schemes.line[row]).tolist()
        at_ends = [relay for relay in _relays(grid) if relay.kind == "distance" and relay.port in ends]
        return [relay for relay in at_ends if bool(grid.relays.main_1[relay.number]) == (schemes.main[row] == 2)]

    def _teleprotection(self, topology, groups, fault, is_open, starts, sent):
        """The timers of aided trips that run in this step. `sent` is by scheme, and is brought up to date."""
        schemes, timers = self.grid.relay_schemes, {}
        for row in np.flatnonzero(schemes.kind != "differential"):
            terminals = {}
            for relay in self._members(row):
                group, up = self._column(relay, groups[relay.number]) + 1, starts[relay]
                terminals[relay] = Terminal(
                    mode=group_value(self.grid, relay.number, group, "teleprotection", "on"),
                    failed=relay.id == fault.failed_relay,
                    is_open=is_open[relay.port],
                    zone1=(1, False) in up,
                    forward=(schemes.forward_zone[row], False) in up,
                    reverse=any(reverse for _, reverse in up),
                )
            channel_up = topology.closed[self.grid.breakers.index[schemes.id[row]]]
            tripping, sent[row] = aided(schemes, row, channel_up, terminals, sent.get(row, set()))
            wait_s = float((schemes.wait_s if schemes.kind[row] == "blocking" else schemes.delay_s)[row])
            timers |= {(relay, "teleprotection"): self.options.relay_s + wait_s for relay in tripping}
        return timers

    def _differential(self, topology, fault, fault_a, outcome):
        grid, schemes, timers = self.grid, self.grid.relay_schemes, {}
        if fault.position is None:
            line = grid.lines.line_of_bus[grid.buses.index[fault.element]]
        else:
            line = grid.lines.line_of[grid.branches.index[fault.element]]
        for row in np.flatnonzero((schemes.kind == "differential") & (grid.lines.line_of[schemes.line] == line)):
            relays = self._members(row)
            works = topology.closed[grid.breakers.index[schemes.id[row]]]
            works = works and fault.failed_relay not in [relay.id for relay in relays]
            if works and outcome.passes(fault_a / schemes.pickup_a[row] - 1):
                delay_s = self.options.relay_s + float(schemes.delay_s[row])
                timers |= {(relay, "differential"): delay_s for relay in relays}
        return timers

    def zone(self, topology, fault):
        """The breakers that may rightly open; when those with no relay are tripped; and the time that is slow."""
        options, stations = self.options, SwitchedStations(topology)
        ports, guards, assumed = self._walk(topology, fault, failures=False)
        failed = self.grid.breakers.index.get(fault.failed_breaker)
        for port, relays in guards.items():
            if failed in stations.tripped_by(port) and any(map(self._failure_s, relays)):
                backup = {*stations.backup_of(failed, port), *stations.tripped_by(port)}
                anyway = {relay.port for relay in self.relays if set(stations.tripped_by(relay.port)) <= backup}
                return ports | anyway, assumed, math.inf
        backup_ports, backup_guards, backup_assumed = self._walk(topology, fault, failures=True)
        if guards.keys() - backup_guards.keys():
            return backup_ports, dict.fromkeys(backup_assumed, options.assumed_backup_s) | assumed, math.inf
        kinds = {relay.kind for relay in self.relays if relay.port in guards}
        return ports, assumed, options.overcurrent_slow_s if kinds and "distance" not in kinds else options.slow_s

    def guards(self, topology, fault):
        """{breaker number: the relays there that look towards the fault}, on the border of its zone."""
        return self._walk(topology, fault, failures=False)[1]

    def _walk(self, topology, fault, failures):
        grid, count = self.grid, len(self.grid.branches)
        bus_of_port = [*topology.from_bus.tolist(), *topology.to_bus.tolist(), *topology.generator_bus.tolist()]
        relays_at, ports_at = defaultdict(list), defaultdict(list)
        for relay in self.relays:
            relays_at[relay.port].append(relay)
        for port, bus in enumerate(bus_of_port):
            ports_at[bus].append(port)
        ports, guards, assumed = set(), {}, {}
        stations, failed = SwitchedStations(topology), grid.breakers.index.get(fault.failed_breaker)

        def meet(port, outwards):
            """`outwards` is from the bus into the plant, so that a relay here has the fault behind it."""
            if port in ports or not topology.closed[port]:
                return
            if port >= 2 * count:
                if grid.generators.is_source[port - 2 * count]:
                    ports.add(port)
                    assumed[port] = self.options.assumed_main_s
                return
            branch, other_end = port % count, (port + count) % (2 * count)
            if bus_of_port[port] == bus_of_port[other_end]:
                return
            ports.add(port)
            looking = [
                relay
                for relay in relays_at[port]
                if relay.direction in ("none", "reverse" if outwards else "forward")
                and (relay.kind != "earth" or fault.type.endswith("G"))
                and not (failures and (relay.id == fault.failed_relay or failed in stations.tripped_by(port)))
            ]
            bare = not relays_at[port] and not relays_at[other_end]
            device = (grid.branches.device_at_from if port < count else grid.branches.device_at_to)[branch]
            if looking:
                guards[port] = looking
            elif bare and not grid.branches.is_line[branch] and grid.buses.kind[bus_of_port[port]] != "star":
                assumed[port] = self.options.assumed_main_s
            elif not outwards and not relays_at[port] and device in ("fuse", "breaker"):
                assumed[port] = 0.0
            elif outwards:
                meet(other_end, outwards=False)
            else:
                spread(bus_of_port[port])

        def spread(bus):
            for port in ports_at[bus]:
                meet(port, outwards=True)

        if fault.position is None:
            spread(self._fault_bus(topology, fault))
        else:
            line = grid.branches.index[fault.element]
            for port in (line, line + count):
                ports.discard(port)
                meet(port, outwards=False)
        return ports, guards, assumed

    def phasors(self, topology, fault, opened=frozenset(), prefault=None):
        """What the branch ends measure with these real breakers open; None once no current flows in the fault."""
        place = topology, fault.element, fault.position, opened
        one, zero = self._network(*place, 1, prefault), self._network(*place, 0, None)
        if one is None or (zero is None and fault.type == "AG"):
            return None
        fault_bus = self._fault_bus(topology, fault)
        at_fault = one.load_voltage[one.node] if prefault else 1
        in_phases = self._fault_currents(fault, fault_bus, one.fault_z, zero and zero.fault_z, at_fault)
        drawn = TO_SEQUENCES @ in_phases
        measured = Phasors()
        measured.fault_a = abs(in_phases).max() * self._bases(fault_bus)[1]
        node_of = self._nodes(topology, opened)
        for port in one.current.keys() | (zero.current.keys() if zero else set()):
            bus = self.grid.breakers.bus[port]
            node = node_of[bus]
            v1, i1 = one.voltage[node], one.current.get(port, 0j)
            v0, i0 = (zero.voltage[node], zero.current.get(port, 0j)) if zero else (0j, 0j)
            if prefault and abs(i1) + abs(i0) * fault.type.endswith("G") < ONLY_LOAD:
                continue
            load_v, load_i = (one.load_voltage[node], one.load_current.get(port, 0j)) if prefault else (1, 0)
            shifted = self.side[bus] != self.side[fault_bus]
            turn = cmath.rect(1, math.pi / 6 * shifted)
            voltage = TO_PHASES @ [v0 * drawn[0], (load_v + v1 * drawn[1]) * turn, v1 * drawn[2] / turn]
            current = TO_PHASES @ [i0 * drawn[0], (load_i + i1 * drawn[1]) * turn, i1 * drawn[2] / turn]
            before = (TO_PHASES[:, 1] * turn * (prefault.voltage[bus] if prefault else 1)).tolist()
            change = (current - TO_PHASES[:, 1] * turn * load_i).tolist()
            measured[port] = Measured(
                voltage.tolist(), current.tolist(), change, before, shifted, i1, i0, *self._bases(bus)
            )
        return measured

    def _nodes(self, topology, opened):
        """Per bus, its node once these breakers have opened."""
        switches = [each for each in opened if each >= self.grid.breakers.switches.start]
        if not switches:
            return topology.bus_of
        closed = topology.closed.copy()
        closed[switches] = False
        return process_topology(self.grid, closed).bus_of

    def _fault_bus(self, topology, fault):
        if fault.position is None:
            return topology.bus_of[self.grid.buses.index[fault.element]]
        return topology.from_bus[self.grid.branches.index[fault.element]]

    def _bases(self, bus):
        """The ohms and the amperes of 1 pu."""
        kv = float(self.grid.buses.base_kv[bus]) or math.nan
        return kv**2 / self.grid.base_mva, 1e3 * self.grid.base_mva / (math.sqrt(3) * kv)

    def _fault_currents(self, fault, bus, z1, z0, voltage):
        """Per phase, with Warrington's arc found by trial."""
        base_ohm, base_a = self._bases(bus)
        resistance, arc = fault.ohm / base_ohm, 0.0
        length_m = self.config.protection.arc_m_per_kv * self.grid.buses.base_kv[bus]
        longest = abs((2 * z1 + z0) / 3 + resistance) if fault.type == "AG" else abs(2 * z1)
        while True:
            currents = voltage * _star_currents(fault.type, z1, z0, resistance, arc)
            needed = min(28710 * length_m / (abs(currents).max() * base_a) ** 1.4 / base_ohm, longest)
            if not fault.arc or abs(needed - arc) <= 1e-9 * needed:
                return currents
            arc = needed

    def _network(self, topology, element, position, opened, sequence, prefault):
        """One sequence's response to 1 pu drawn at the fault; None where nothing leads from there to earth."""
        grid = self.grid
        line = None if position is None else grid.branches.index[element]
        node_of = self._nodes(topology, opened)
        node = node_of[topology.bus_of[grid.buses.index[element]]] if line is None else len(grid.buses)
        closed = [is_closed and port not in opened for port, is_closed in enumerate(topology.closed.tolist())]
        pieces = list(self._pieces(topology, node_of, closed, line, position, sequence))
        mutual = {}
        couplings = grid.couplings
        for a, b, zm in zip(
            couplings.branch_a, couplings.branch_b, couplings.rm_pu + 1j * couplings.xm_pu, strict=True
        ):
            mutual[a, b] = mutual[b, a] = zm * (sequence == 0)
        injected = prefault and self._injected(topology, node_of, closed, prefault)
        return _solved(pieces, mutual, len(grid.buses) + 1, node, injected)

    def _injected(self, topology, node_of, closed, prefault):
        """Per node, the currents of the sources as Norton equivalents, less those of the loads, which are constant."""
        grid, first = self.grid, self.grid.breakers.generators.start
        injected = np.zeros(len(grid.buses) + 1, dtype=complex)
        for port, current in enumerate(prefault.current):
            bus = grid.breakers.bus[port]
            injected[node_of[topology.bus_of[bus]]] += current
            if port >= first and closed[port] and topology.generator_on[port - first]:
                injected[node_of[bus]] += self.impedances.generator_y1[port - first] * prefault.voltage[bus] - current
        return injected

    def _pieces(self, topology, node_of, closed, line, position, sequence):
        grid, impedances, count = self.grid, self.impedances, len(self.grid.branches)
        branches, switches = grid.branches, grid.earthing_switches
        for unit, y in enumerate(impedances.generator_y1 if sequence else impedances.generator_y0):
            if y and closed[2 * count + unit] and topology.generator_on[unit]:
                yield Piece(node_of[grid.generators.bus[unit]], EARTH, 1 / y)
        is_earthing = topology.closed[grid.breakers.earthing]
        earthed = set(zip(switches.branch[is_earthing], switches.bus[is_earthing], strict=True))
        for row, z in enumerate(impedances.branch_z1 if sequence else impedances.branch_z0):
            f, t = node_of[branches.from_bus[row]], node_of[branches.to_bus[row]]
            at_from, at_to = closed[row] and topology.bus_live[f], closed[row + count] and topology.bus_live[t]
            if row == line:
                share, node = min(max(position, SHORTEST_PIECE), 1 - SHORTEST_PIECE), len(grid.buses)
                if at_from:
                    yield Piece(f, node, z * share, row, share, from_port=row)
                if at_to:
                    yield Piece(node, t, z * (1 - share), row, 1 - share, to_port=row + count)
                continue
            if {(row, branches.from_bus[row]), (row, branches.to_bus[row])} <= earthed and not topology.branch_on[row]:
                yield Piece(EARTH, EARTH, z, row)
                continue
            windings, neutrals = ("YN", "YN"), (0, 0)
            if sequence == 0 and not branches.is_line[row]:
                windings = branches.winding_from[row] or "YN", branches.winding_to[row] or "YN"
                neutrals = self._neutrals(row)
            if windings == ("YN", "YN") and at_from and at_to and not branches.is_tie[row]:
                yield Piece(f, t, z + 3 * sum(neutrals), row, from_port=row, to_port=row + count)
            if at_from and (windings == ("YN", "D") or windings[0] == "ZN"):
                yield Piece(f, EARTH, z + 3 * neutrals[0], from_port=row)
            if at_to and (windings == ("D", "YN") or windings[1] == "ZN"):
                yield Piece(EARTH, t, z + 3 * neutrals[1], to_port=row + count)

    def _neutrals(self, row):
        b = self.grid.branches
        at_from = complex(b.neutral_r_from_ohm[row], b.neutral_x_from_ohm[row]), b.from_bus[row]
        at_to = complex(b.neutral_r_to_ohm[row], b.neutral_x_to_ohm[row]), b.to_bus[row]
        return [ohm and ohm / self._bases(bus)[0] for ohm, bus in (at_from, at_to)]

    def _column(self, relay, group):
        stored = self.scheme.has[relay.number]
        return group - 1 if 1 <= group <= len(stored) and stored[group - 1] else 0

    def _picked_up(self, relay, group, fault, phasors, now_s, outcome):
        """Each stage that has picked up, with its time from rest; and the (zone, reverse) that teleprotection hears."""
        if relay.port not in phasors:
            return [], set()
        column, measured = self._column(relay, group), phasors[relay.port]
        if relay.kind == "distance":
            return self._distance_stages(relay, column, fault, measured, now_s, outcome)
        return list(self._overcurrent_stages(relay, column, fault, measured, outcome)), set()

    def _distance_stages(self, relay, column, fault, measured, now_s, outcome):
        options = self.options
        residual, phase = abs(sum(measured.current)), abs(measured.current[0])
        earth = fault.type == "AG" and not measured.shifted and phase * measured.base_a > options.min_current_a / 2
        earth = earth and outcome.passes(100 * residual / phase / options.earth_release_pct - 1)
        shapes, wedges = self._held(relay.number, column, earth)
        phase_loops = [] if earth else measured.phase_loops(fault.type)
        stages, starts = [], set()
        for shape in shapes:
            for ohm, amperes, polarising in [measured.earth_loop(shape.k0)] if earth else phase_loops:
                if not outcome.passes(amperes / options.min_current_a - 1):
                    continue
                if any(outcome.passes(load_depth(wedge, ohm)) for wedge in wedges):
                    continue
                at_once = outcome.passes(shape.depth(ohm, polarising if now_s < options.memory_s else None))
                timing = outcome.passes(shape.depth(ohm)) if shape.delay_s and shape.remembers else at_once
                if at_once:
                    starts.add((shape.zone, shape.reverse))
                if timing and shape.delay_s < math.inf:
                    stages.append((f"zone {shape.zone}", shape.delay_s + options.relay_s))
        return sorted(stages), starts

    def _held(self, relay, column, earth):
        shapes = shapes_of(self.grid, relay, column + 1, earth, self.scheme.zones, relay * self.scheme.width + column)
        return shapes, [] if earth else load_wedges(self.grid, relay, column + 1)

    def _overcurrent_stages(self, relay, column, fault, measured, outcome):
        held, at = self.overcurrent.stored.setting, (relay.number - len(self.grid.relays), column)
        earth = relay.kind == "earth"
        amperes = measured.base_a * (abs(sum(measured.current)) if earth else max(map(abs, measured.current)))
        if not outcome.passes(amperes / held.pickup_a[at] - 1):
            return
        share = measured.share0 if earth else measured.share1
        if relay.direction != "none" and outcome.passes(share.real) != (relay.direction == "forward"):
            return
        multiple = min(amperes / held.pickup_a[at], self.config.overcurrent.flat_above)
        yield "timed", float(held.dial[at] * CURVE_TIMES[held.curve[at]](multiple))
        if outcome.passes(amperes / held.instantaneous_a[at] - 1):
            yield "instantaneous", self.options.relay_s


class Phasors(dict):
    """By breaker number."""

    fault_a = 0.0


@dataclass(frozen=True)
class Measured:
    """The three phases at one breaker, in per unit, with the current into the branch."""

    voltage: list
    current: list
    change: list
    """The currents less the load's."""
    before: list
    """The voltages before the fault."""
    shifted: bool
    """A star-delta transformer lies between here and the fault."""
    share1: complex
    share0: complex
    """Its shares of the fault's positive- and zero-sequence currents."""
    base_ohm: float
    base_a: float

    def earth_loop(self, k0):
        """Ohms, amperes, and the voltage before the fault over the current."""
        current = self.current[0] + k0 * sum(self.current)
        ohm = self._ohm(self.voltage[0], self.before[0], current)
        return ohm, abs(self.current[0]) * self.base_a, current and self.before[0] / current

    def phase_loops(self, fault_type):
        """Those whose current changes most: two where one phase stands out, and one where two or three are alike."""
        loops = []
        for p, q in ((0, 1), (1, 2), (2, 0)):
            current = self.current[p] - self.current[q]
            ohm = self._ohm(self.voltage[p] - self.voltage[q], self.before[p] - self.before[q], current)
            polarising = current and (self.before[p] - self.before[q]) / current
            loops.append(
                (abs(self.change[p] - self.change[q]), ohm, abs(current) / math.sqrt(3) * self.base_a, polarising)
            )
        one_stands_out = fault_type != "ABC" and (fault_type == "AG") != self.shifted
        return [loop[1:] for loop in sorted(loops, key=lambda loop: -loop[0])[: 1 + one_stands_out]]

    def _ohm(self, voltage, before, current):
        if abs(voltage / before) < NO_VOLTAGE_PU:
            voltage = NO_VOLTAGE_PU * before
        return voltage / current * self.base_ohm if current else complex(math.inf)


@dataclass(frozen=True)
class Piece:
    """An impedance between two nodes, which may be a share of a branch and have a breaker at either end."""

    start: int
    end: int
    z: complex
    branch: int | None = None
    share: float = 1.0
    from_port: int | None = None
    to_port: int | None = None


@dataclass(frozen=True)
class Response:
    fault_z: complex
    voltage: list
    current: dict
    """By breaker, into the branch."""
    node: int
    load_voltage: list | None = None
    load_current: dict | None = None
    """The same with the sources and loads, and no fault."""


def _solved(pieces, mutual, size, node, injected):
    """Nodal analysis. One node of each part that floats is tied to earth, and no current flows in that tie."""
    neighbours = defaultdict(set)
    for piece in pieces:
        neighbours[piece.start].add(piece.end)
        neighbours[piece.end].add(piece.start)
    reached = _reached(neighbours, EARTH)
    if node not in reached:
        return None
    fed = [each in reached for each in range(size)]
    matrix = np.zeros((size + 1, size + 1), dtype=complex)
    for each in range(size):
        if each not in reached:
            matrix[each, each] = 1
            reached |= _reached(neighbours, each)

    coupled_branches = {a for a, _ in mutual}
    coupled = [piece for piece in pieces if piece.branch in coupled_branches]
    z = [[a.z if a is b else mutual.get((a.branch, b.branch), 0) * a.share * b.share for b in coupled] for a in coupled]
    y = np.linalg.inv(z) if coupled else None
    terms = [(a, b, y[i, j]) for i, a in enumerate(coupled) for j, b in enumerate(coupled)]
    terms += [(piece, piece, 1 / piece.z) for piece in pieces if piece.branch not in coupled_branches]
    for a, b, admittance in terms:
        matrix[a.start, b.start] += admittance
        matrix[a.start, b.end] -= admittance
        matrix[a.end, b.start] -= admittance
        matrix[a.end, b.end] += admittance

    def flows(into_nodes):
        voltage = [*np.linalg.solve(matrix[:EARTH, :EARTH], into_nodes).tolist(), 0j]
        current = defaultdict(complex)
        for a, b, admittance in terms:
            flow = complex(admittance) * (voltage[b.start] - voltage[b.end])
            current[a.from_port] += flow
            current[a.to_port] -= flow
        del current[None]
        return voltage, dict(current)

    voltage, current = flows(-1.0 * (np.arange(size) == node))
    return Response(-voltage[node], voltage, current, node, *(() if injected is None else flows(injected * fed)))


def _reached(neighbours, start):
    reached, waiting = {start}, [start]
    while waiting:
        new = neighbours[waiting.pop()] - reached
        reached |= new
        waiting += new
    return reached


def _star_currents(fault_type, z1, z0, resistance, arc):
    """The fault as a star of resistors. The unknowns are its three currents and the voltage of its star point."""
    to_earth = fault_type.endswith("G") and z0 is not None
    leg = {"AG": arc, "BCG": arc / 2}.get(fault_type, (arc + resistance) / 2)
    source_z = TO_PHASES @ np.diag([z0 if to_earth else z1, z1, z1]) @ TO_SEQUENCES
    equations, known = np.zeros((4, 4), dtype=complex), np.zeros(4, dtype=complex)
    for phase, name in enumerate("ABC"):
        if name in fault_type:
            equations[phase] = [*source_z[phase], 1]
            equations[phase, phase] += leg
            known[phase] = TO_PHASES[phase, 1]
        else:
            equations[phase, phase] = 1
    equations[3] = [resistance, resistance, resistance, -1] if to_earth else [1, 1, 1, 0]
    return np.linalg.solve(equations, known)[:3]


def _relays(grid):
    for number, (name, port) in enumerate(zip(grid.relays.id.tolist(), grid.relay_breaker.tolist(), strict=True)):
        yield Relay(number, name, port, "distance", "forward")
    table = grid.overcurrent_relays
    for row, branch in enumerate(table.branch.tolist()):
        port = branch if table.bus[row] == grid.branches.from_bus[branch] else branch + len(grid.branches)
        yield Relay(len(grid.relays) + row, str(table.id[row]), port, table.measures[row], table.direction[row])


def _star_delta_sides(grid):
    """Per bus, 0 or 1, changing across each star-delta transformer. Where a loop contradicts itself, nothing turns."""
    branches, neighbours = grid.branches, defaultdict(set)
    links = [(a, b, False) for a, b in zip(grid.switches.from_bus, grid.switches.to_bus, strict=True)]
    for row in range(len(branches)):
        stars = [winding[row] in ("", "Y", "YN") for winding in (branches.winding_from, branches.winding_to)]
        links.append((branches.from_bus[row], branches.to_bus[row], not branches.is_line[row] and sum(stars) == 1))
    for a, b, turns in links:
        for side in (False, True):
            neighbours[a, side].add((b, side != turns))
            neighbours[b, side].add((a, side != turns))
    sides = {}
    for first in range(len(grid.buses)):
        if first not in sides:
            reached = _reached(neighbours, (first, False))
            sides |= {bus: side and (first, True) not in reached for bus, side in reached}
    return sides
