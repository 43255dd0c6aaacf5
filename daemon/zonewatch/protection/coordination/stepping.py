"""The stepped-event method, for many faults side by side.

Solve the fault, and find each picked-up stage's remaining time. Advance to the first opening of a breaker. A stage that
stays picked up keeps its travel, the sum of dt/t; any other resets. Solve again, until the fault is dead or nothing
more moves. A trip command is not taken back, so a relay whose time runs out while a breaker is opening trips too.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.faults.network import FaultNetwork
from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.grid.topology import process_topology
from zonewatch.protection.coordination.circuit import FaultedGrid, FaultSolution, Prefault
from zonewatch.protection.coordination.commands import SAME_TIME_S, Commands
from zonewatch.protection.coordination.faults import NONE, FaultCases, live_elements, open_ends
from zonewatch.protection.coordination.neighbourhood import neighbourly_rank
from zonewatch.protection.coordination.openings import Openings
from zonewatch.protection.coordination.outcomes import Endings, Outcomes, SchemeSignals, Sightings, Trips
from zonewatch.protection.coordination.scheme import (
    ASSUMED,
    DIFFERENTIAL,
    SIGNAL,
    STAGES,
    TELEPROTECTION,
    Pickups,
    RelayReadings,
    RelayScheme,
)
from zonewatch.protection.coordination.teleprotection import SchemeInputs, Starts
from zonewatch.protection.coordination.zones import ZoneMap, assumed_trips, flattened
from zonewatch.protection.rows import among, least, members, picked

_INFEED_LOST = 1.5
_FAULTS_AT_ONCE = 2000


@dataclass(frozen=True)
class Recording:
    """What a simulation keeps besides the trips."""

    idle_groups: bool = False
    sightings: bool = False
    signals: bool = False


class Simulator:
    """Simulates faults in one topology. `pause` is called between steps, and may raise to abandon the work."""

    def __init__(
        self,
        scheme: RelayScheme,
        network: FaultNetwork,
        prefault: Prefault | None = None,
        pause: Callable[[], None] = lambda: None,
        with_schemes: bool = True,
    ) -> None:
        """Without schemes, only the zones' own timers trip, as if no line had teleprotection or differential."""
        self.with_schemes = with_schemes and len(scheme.grid.relay_schemes) > 0
        self.scheme, self.network, self.topology, self.pause = scheme, network, network.topology, pause
        self._prefault = prefault
        self._open_end = np.append(open_ends(self.topology), NONE)
        self._rank = neighbourly_rank(self.topology)
        self._circuits: dict[int, FaultedGrid] = {}

    @cached_property
    def zone_map(self) -> ZoneMap:
        return ZoneMap(self.scheme, self.topology, self.openings)

    @cached_property
    def openings(self) -> Openings:
        return Openings(self.topology)

    def run(self, faults: FaultCases, groups: Ints, recording: Recording = Recording()) -> Outcomes:
        """`groups` is [variant, relay], or just [relay]: the group that each relay is in."""
        if not live_elements(self.topology)[faults.element].all():
            raise ValueError("a fault is on an element that is dead in this topology")
        stub_end = self._open_end[np.minimum(faults.element, len(self._open_end) - 1)]
        batch = 2 * stub_end + (faults.element >= len(self._open_end) - 1)  # Busbars open many more breakers.
        parts = []
        for key in np.unique(batch).tolist() or [2 * NONE]:
            rows, end = np.flatnonzero(batch == key), key // 2
            rows = rows[np.argsort(self._rank[faults.element[rows]], kind="stable")]
            for some in np.array_split(rows, len(rows) // _FAULTS_AT_ONCE + 1):
                events = _Events(self, self._circuit(end), end, faults.take(some), np.atleast_2d(groups), recording)
                parts.append((some, events.outcomes()))
        return Outcomes.gathered(faults, parts)

    def elements_in_reach(
        self, ports: Ints, reach1_pu: Floats, reach0_pu: Floats, top_share: Floats | None = None
    ) -> Bools:
        """The elements at whose faults relays of that reach might pick up, with room for infeed that opens first."""
        topology, count = self.topology, len(self.topology.from_bus)
        top_share = np.full(len(ports), np.inf) if top_share is None else top_share
        reached = self._circuit(NONE).buses_in_reach(
            ports, _INFEED_LOST * reach1_pu, _INFEED_LOST * reach0_pu, top_share
        )
        reached[topology.from_bus[ports % count]] = reached[topology.to_bus[ports % count]] = True
        return np.append(reached[topology.from_bus] | reached[topology.to_bus], reached)

    def _circuit(self, stub_end: int) -> FaultedGrid:
        """A line that is live from one end is in no matrix: it is closed, and its faults start with that end open."""
        if stub_end not in self._circuits:
            network = self.network
            if stub_end != NONE:
                closed = self.topology.closed.copy()
                closed[stub_end] = True
                network = network.switched(process_topology(self.topology.grid, closed))
                self._circuits = {end: circuit for end, circuit in self._circuits.items() if end == NONE}
            self._circuits[stub_end] = FaultedGrid(self.scheme, network, self._prefault, self.pause)
        return self._circuits[stub_end]


class _Events:
    """The course of some faults. Arrays are per fault; `going` are the faults that have not ended."""

    def __init__(
        self,
        simulator: Simulator,
        circuit: FaultedGrid,
        stub_end: int,
        faults: FaultCases,
        groups: Ints,
        recording: Recording,
    ) -> None:
        self._simulator, self._circuit, self._stub_end = simulator, circuit, stub_end
        self._faults, self._groups, self._recording = faults, groups, recording
        self._scheme, self._ports, count = simulator.scheme, circuit.spare_port + 1, len(faults)
        self._zone, zones = simulator.zone_map.of(faults)
        owner, port = flattened([zone.ports for zone in zones])
        self._rightful = owner * self._ports + port
        slow_s = np.array([zone.slow_s for zone in zones])[self._zone]
        never, none = np.full(count, np.inf), np.full(count, NONE)
        self._endings = Endings(never, slow_s, np.zeros(count), never.copy(), none, none.copy())
        self._now_s = np.zeros(count)
        self._timer_keys, self._travel = np.zeros(0, dtype=np.intp), np.zeros(0)
        self._tripped, self._overreached = np.zeros((2, 0), dtype=np.intp)

        owner, port, time_s = assumed_trips(zones)
        fault, row = members(owner, self._zone)
        none, no = np.full(len(row), NONE), np.zeros(len(row), dtype=bool)
        time_s = time_s[row] + self._scheme.options.relay_s
        self._assumed = Trips(fault, port[row], none, np.full(len(row), ASSUMED), time_s, none * np.nan + 0j, no, no)
        open_end = np.maximum(faults.open_end, stub_end)
        self._commands = Commands(simulator.openings, faults, open_end, self._assumed, self._scheme.options.breaker_s)
        self._trips, self._idle_trips = [self._assumed.take(slice(0))], [self._assumed.take(slice(0))]
        self._sightings = [Sightings(*(np.zeros(0, kind) for kind in "llddD?dldd"))]
        self._signals = [SchemeSignals.none()]

    def outcomes(self) -> Outcomes:
        going = np.arange(len(self._faults))
        while len(going):
            self._simulator.pause()
            going = self._step(going)
        unmeasured = Trips.joined([self._assumed, self._commands.failure_trips()])
        unmeasured = unmeasured.take(unmeasured.time_s < self._endings.cleared_s[unmeasured.fault] - SAME_TIME_S)
        trips, idle = Trips.joined([*self._trips, unmeasured]), Trips.joined(self._idle_trips)
        endings = replace(self._endings, joined_port=self._commands.ports.joined_port)
        recorded = Sightings.joined(self._sightings), SchemeSignals.joined(self._signals)
        return Outcomes(self._scheme, self._faults, endings, trips, idle, *recorded)

    def _step(self, going: Ints) -> Ints:
        """From one opening to the next. Returns the faults that go on."""
        scheme, endings, now_s = self._scheme, self._endings, self._now_s
        solved = self._circuit.solve(self._faults.take(going), self._commands.ports.cut_off[going], self._stub_end)
        endings.cleared_s[going[~solved.fed]] = now_s[going[~solved.fed]]
        endings.fault_pu[going] = np.where(now_s[going] == 0, solved.fault_pu, endings.fault_pu[going])

        self._simulator.pause()
        readings, active = self._readings(going, solved)
        self._simulator.pause()
        pickups = scheme.pickups(readings)
        if len(scheme.shaped.elements):
            remembers = now_s[going[solved.fault]] < scheme.options.memory_s
            shaped, starts = scheme.shaped_pickups(readings, solved.phasors, remembers)
            pickups = Pickups.joined([pickups, shaped])
            if self._simulator.with_schemes:
                inputs = self._scheme_inputs(going[solved.fault[readings.pair]], readings, starts)
                pickups = Pickups.joined([pickups, self._aided(inputs)])
                solved, readings, active, pickups = self._with_differential(
                    going, inputs, solved, readings, active, pickups
                )
        pickups, keys = self._timers(going, solved, readings, pickups)
        fault, setting = going[solved.fault[readings.pair[pickups.reading]]], readings.setting[pickups.reading]
        port, is_active = scheme.port[setting // scheme.width], active[pickups.reading]
        travel = self._travel_of(keys)
        due_s = now_s[fault] + (1 - travel) * pickups.delay_s

        self._simulator.pause()
        by_distance = is_active & (setting < scheme.distance_count * scheme.width)
        next_s = self._commands.next_opening_s(fault, port, np.where(is_active, due_s, np.inf), by_distance)
        next_s[going[~solved.fed]] = np.inf

        wrong = ~among(self._zone[fault] * self._ports + port, self._rightful)
        self._note_margins(
            fault, setting, np.where(wrong & is_active, due_s - next_s[fault] + scheme.options.breaker_s, np.inf)
        )
        due = np.flatnonzero(due_s <= next_s[fault] + SAME_TIME_S)
        due = due[np.argsort(due_s[due], kind="stable")]
        tripped, first = np.unique(keys[due] // len(STAGES), return_index=True)
        due, self._tripped = due[first], np.append(self._tripped, tripped)
        seen = readings.take(pickups.reading[due])
        trips = Trips(
            fault[due],
            port[due],
            setting[due],
            pickups.stage[due],
            due_s[due],
            seen.seen_ohm,
            seen.earth_loop,
            wrong[due],
        )
        self._trips.append(trips.take(is_active[due]))
        self._idle_trips.append(trips.take(~is_active[due]))
        if self._recording.sightings:
            self._note_sightings(going, solved, readings, active, pickups, due_s, next_s)

        self._timer_keys, self._travel = keys, travel + (next_s[fault] - now_s[fault]) / pickups.delay_s
        self._now_s = next_s
        self._commands.advance(trips.take(is_active[due]), by_distance[due][is_active[due]], next_s)
        return np.asarray(going[np.isfinite(next_s[going])])

    def _readings(self, going: Ints, solved: FaultSolution) -> tuple[RelayReadings, Bools]:
        """Those of the active groups, and of the idle ones where they are wanted; and which are active."""
        scheme, fault = self._scheme, going[solved.fault]
        pair = np.flatnonzero(solved.relay != self._faults.failed_relay[fault])
        in_use = self._in_use(fault, solved.relay)
        setting = in_use[pair]
        if self._recording.idle_groups:
            row, column = np.nonzero(scheme.has[solved.relay[pair]])
            other = solved.relay[pair[row]] * scheme.width + column
            idle = other != setting[row]
            pair, setting = np.append(pair, pair[row[idle]]), np.append(setting, other[idle])
        readings = scheme.readings(solved.phasors, pair, setting)
        return readings, readings.setting == in_use[readings.pair]

    def _in_use(self, fault: Ints, relay: Ints) -> Ints:
        return self._scheme.settings_of(relay, self._groups[self._faults.variant[fault], relay])

    def _scheme_inputs(self, fault: Ints, readings: RelayReadings, starts: Starts) -> SchemeInputs:
        """`fault` is per reading."""
        before = self._overreached
        self._overreached = self._scheme.teleprotection.keys(fault, readings.setting)[starts.overreach]
        is_open = self._simulator.openings.stations.is_open
        return SchemeInputs(fault, readings.setting, starts, self._faults, self._commands.ports.opened, is_open, before)

    def _aided(self, inputs: SchemeInputs) -> Pickups:
        """The overreaching zones that teleprotection lets trip."""
        scheme, topology, teleprotection = self._scheme, self._simulator.topology, self._scheme.teleprotection
        rows, place, sender = teleprotection.listening(inputs)
        fault = inputs.fault[rows[place]]
        signal = teleprotection.signal(topology, inputs, fault, self._in_use(fault, sender))
        if self._recording.idle_groups:
            pair, column = np.nonzero(scheme.has[sender])
            idle = sender[pair] * scheme.width + column
            differs = teleprotection.signal(topology, inputs, fault[pair], idle) != signal[pair]
            self._note_idle_signals(fault[pair[differs]], idle[differs])
        rows = rows[teleprotection.released(topology, inputs.setting[rows], place, signal)]
        if self._recording.signals:
            self._note_signals(inputs, rows)
        return Pickups(rows, np.full(len(rows), TELEPROTECTION), teleprotection.delay_s(inputs.setting[rows]))

    def _note_signals(self, inputs: SchemeInputs, released: Ints) -> None:
        teleprotection = self._scheme.teleprotection
        fault, relay = teleprotection.involved(inputs)
        setting = self._in_use(fault, relay)
        wanted, keys = teleprotection.keys(fault, setting), teleprotection.keys(inputs.fault, inputs.setting)
        sends = teleprotection.signal(self._simulator.topology, inputs, fault, setting)
        states = among(wanted, keys[inputs.starts.overreach]), among(wanted, keys[released])
        self._signals.append(SchemeSignals(fault, setting, self._now_s[fault], sends, *states))

    def _note_idle_signals(self, fault: Ints, setting: Ints) -> None:
        port, no = self._scheme.port[setting // self._scheme.width], np.zeros(len(fault), dtype=bool)
        stage, unseen = np.full(len(fault), SIGNAL), np.full(len(fault), np.nan + 0j)
        self._idle_trips.append(Trips(fault, port, setting, stage, self._now_s[fault], unseen, no, no))

    def _with_differential(
        self,
        going: Ints,
        inputs: SchemeInputs,
        solved: FaultSolution,
        readings: RelayReadings,
        active: Bools,
        pickups: Pickups,
    ) -> tuple[FaultSolution, RelayReadings, Bools, Pickups]:
        """A differential relay trips whether or not its own end carries current, so it gets a reading of its own."""
        scheme, topology, faults = self._scheme, self._simulator.topology, self._faults
        bus = np.append(topology.from_bus, np.arange(len(topology.bus_of)))[faults.element]
        amperes = self._endings.fault_pu * scheme.base_a[bus] * np.isin(np.arange(len(faults)), going[solved.fed])
        fault, relay = scheme.teleprotection.differential(topology, inputs, amperes)
        row, new, setting = np.searchsorted(going, fault), np.arange(len(fault)), self._in_use(fault, relay)
        own = RelayReadings.unmeasured(len(solved.fault) + new, setting, amperes[fault], faults.to_earth[fault])
        trips = Pickups(len(readings) + new, np.full(len(row), DIFFERENTIAL), scheme.teleprotection.delay_s(setting))
        return (
            replace(solved, fault=np.append(solved.fault, row), relay=np.append(solved.relay, relay)),
            RelayReadings.joined([readings, own]),
            np.append(active, np.ones(len(row), dtype=bool)),
            Pickups.joined([pickups, trips]),
        )

    def _timers(
        self, going: Ints, solved: FaultSolution, readings: RelayReadings, pickups: Pickups
    ) -> tuple[Pickups, Ints]:
        """The running stages of the relays that have not tripped, each once, in the order of their keys."""
        owner = (
            going[solved.fault[readings.pair[pickups.reading]]] * self._scheme.has.size
            + readings.setting[pickups.reading]
        )
        keys, rows = np.unique(owner * len(STAGES) + pickups.stage, return_index=True)
        running = ~among(owner[rows], self._tripped)
        return pickups.take(rows[running]), keys[running]

    def _travel_of(self, keys: Ints) -> Floats:
        place = np.searchsorted(self._timer_keys, keys)
        return np.where(np.append(self._timer_keys, NONE)[place] == keys, np.append(self._travel, 0.0)[place], 0.0)

    def _note_margins(self, fault: Ints, setting: Ints, margin_s: Floats) -> None:
        margin_s, row = least(np.where(np.isfinite(margin_s), margin_s, np.inf), fault, len(self._now_s))
        nearer = margin_s < self._endings.margin_s
        self._endings.margin_s[nearer], self._endings.margin_setting[nearer] = margin_s[nearer], setting[row[nearer]]

    def _note_sightings(
        self,
        going: Ints,
        solved: FaultSolution,
        readings: RelayReadings,
        active: Bools,
        pickups: Pickups,
        due_s: Floats,
        next_s: Floats,
    ) -> None:
        due_s, row = least(due_s, pickups.reading, len(readings))
        place = solved.fault[readings.pair]
        fault = going[place]
        seen = readings.seen_ohm, readings.earth_loop, readings.amperes
        stage = picked(pickups.stage, row, NONE)
        every = Sightings(
            fault, readings.setting, self._now_s[fault], next_s[fault], *seen, stage, due_s, solved.fault_pu[place]
        )
        self._sightings.append(every.take(active))


def with_failures(simulator: Simulator, faults: FaultCases, breakers: bool) -> FaultCases:
    """Each fault once for every real breaker, or else every relay, that guards its zone, with that one failed."""
    zone, zones = simulator.zone_map.of(faults)
    owner, failed = flattened([simulator.openings.breakers(each.guards) if breakers else each.relays for each in zones])
    fault, row = members(owner, zone)
    if breakers:
        return replace(faults.take(fault), failed_breaker=failed[row])
    return replace(faults.take(fault), failed_relay=failed[row])
