"""The faulted grid in both sequences: for faults and the breakers that have opened, what each relay is given."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonewatch.faults.network import FaultNetwork
from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints
from zonewatch.protection.coordination.faults import AG, FaultCases
from zonewatch.protection.coordination.phasors import (
    UNEARTHED_PU,
    RelayPhasors,
    arc_pu,
    fault_currents,
    phase_currents,
)
from zonewatch.protection.coordination.ports import Compensated, PortNetwork
from zonewatch.protection.coordination.scheme import RelayScheme
from zonewatch.protection.rows import ArrayRows, members

_SCREENING_MARGIN = 0.8
"""The bound on picking up takes the sequence impedances as alike in angle, and the voltage as that of the relay."""
_NO_SHARE = 1e-5
_ENTRIES_AT_ONCE = 150_000


@dataclass(frozen=True, eq=False)
class Prefault:
    """A load flow before the fault, in per unit, with the turns of transformers' vector groups taken out."""

    voltage: Complexes
    """Per bus."""
    current: Complexes
    """Per branch end and then per generator, into the plant."""


@dataclass(frozen=True, eq=False)
class FaultSolution:
    """The faults with some breakers open, and the relays that could pick up for each."""

    fed: Bools
    fault_pu: Floats
    """Per fault: whether current still flows, and how much in the worst phase."""
    fault: Ints
    relay: Ints
    phasors: RelayPhasors
    """These three per pair of a fault and a relay."""


@dataclass(frozen=True, eq=False)
class _Terms(ArrayRows):
    """Per pair of a state and a port, for each response: the changes of its voltage and its current."""

    state: Ints
    port: Ints
    v1: Complexes
    i1: Complexes
    v0: Complexes
    i0: Complexes


class FaultedGrid:
    def __init__(self, scheme: RelayScheme, network: FaultNetwork, prefault: Prefault | None = None) -> None:
        self.scheme, self.network, self.prefault = scheme, network, prefault
        self._positive, self._zero = PortNetwork.of(network, zero=False), PortNetwork.of(network, zero=True)
        self.spare_port = len(self._positive.bus) - 1
        self._load = None if prefault is None else np.append(prefault.current, 0)
        self._tags = np.random.default_rng(0).integers(2**62, size=self.spare_port + 1)
        self._tags[-1] = 0

    def solve(self, faults: FaultCases, opened: Ints, stub_end: int) -> FaultSolution:
        """`opened` is [fault, any], padded with the spare port. `stub_end` is one that was open before the fault."""
        keys = self._tags[opened].sum(axis=1) ^ faults.element
        _, first, state = np.unique(keys, return_index=True, return_inverse=True)
        buses, ports = self._terminals(faults.element[first])
        positive = self._positive.compensated(buses, ports, opened[first], self._load)
        zero = self._zero.compensated(buses, ports, opened[first])

        currents = self._fault_currents(faults, state, buses, ports, positive, zero, stub_end)
        fed = positive.fed[state] & (zero.fed[state] | (faults.type != AG))
        terms = self._terms(positive, zero, ports, opened[first])
        pair, relay = members(self.scheme.sorted_port, terms.port)
        fault, row = members(terms.state[pair], np.where(fed, state, -1))
        relay, terms = self.scheme.by_port[relay[row]], terms.take(pair[row])
        phasors = self._phasors(faults.take(fault), buses[state[fault], 0], currents[:, fault], terms)
        return FaultSolution(fed, phase_currents(currents).max(axis=0) * fed, fault, relay, phasors)

    def _terminals(self, elements: Ints) -> tuple[Ints, Ints]:
        count = len(self.network.topology.from_bus)
        ports = np.where(elements[:, None] < count, elements[:, None] + [0, count], -1)
        return np.where(ports >= 0, self._positive.bus[ports], elements[:, None] - count), ports

    def _fault_currents(
        self,
        faults: FaultCases,
        state: Ints,
        buses: Ints,
        ports: Ints,
        one: Compensated,
        zero: Compensated,
        stub_end: int,
    ) -> Complexes:
        """ZFF = (1-m)^2 Zaa + m^2 Zbb + m (1-m) (2 Zab + z), for the element's terminals a and b."""
        m, impedances, scheme = faults.position, self.network.networks.impedances, self.scheme
        line = np.minimum(faults.element, len(impedances.branch_z1) - 1)

        def fault_z(states: Compensated, line_z: Complexes) -> Complexes:
            z = -states.terminal_v[state]
            along = (1 - m) ** 2 * z[:, 0, 0] + m**2 * z[:, 1, 1] + m * (1 - m) * (2 * z[:, 0, 1] + line_z[line])
            return np.where(states.fed[state], along, UNEARTHED_PU)

        z1, z0 = fault_z(one, impedances.branch_z1), fault_z(zero, impedances.branch_z0)
        voltage = np.ones(len(m), dtype=np.complex128)
        if self.prefault:
            before = self.prefault.voltage[buses]
            before = np.where((ports == stub_end) & (ports >= 0), before[:, ::-1], before) + one.terminal_v[:, :, 2]
            voltage = np.where(one.fed[state], (1 - m) * before[state, 0] + m * before[state, 1], 1)
        bus = buses[state, 0]
        resistance, arc = faults.ohm / scheme.base_ohm[bus], np.zeros(len(m))
        rows = np.flatnonzero(faults.arc & one.fed[state])
        arc[rows] = arc_pu(
            faults.type[rows], voltage[rows], z1[rows], z0[rows], resistance[rows], scheme.arc_at_1_pu[bus[rows]]
        )
        return fault_currents(faults.type, voltage, z1, z0, resistance, arc)

    def _terms(self, positive: Compensated, zero: Compensated, ports: Ints, opened: Ints) -> _Terms:
        """Every port of the grid is screened in every state, so no relay is missed for being far away."""
        states, width = np.flatnonzero(positive.fed), positive.terminal_v.shape[2]
        step = max(_ENTRIES_AT_ONCE // (2 * self.spare_port), 1)
        parts = []
        for start in range(0, max(len(states), 1), step):
            some = states[start : start + step]
            place = np.arange(len(some))
            v1, i1 = self._positive.responses(positive, (some[:, None] * width + np.arange(width)).ravel())
            v0, i0 = self._zero.responses(zero, (some[:, None] * 2 + np.arange(2)).ravel())
            v1, i1 = (each.reshape(len(each), len(some), width) for each in (v1, i1))
            v0, i0 = (each.reshape(len(each), len(some), 2) for each in (v0, i0))
            near = self._near(self._positive, positive, some, v1, i1, self.scheme.reach1_pu)
            near |= self._near(self._zero, zero, some, v0, i0, self.scheme.reach0_pu)
            near[ports[some], place[:, None]] = True
            near[opened[some], place[:, None]] = False
            port, state = np.divmod(np.flatnonzero(near & self.scheme.has_relay[:, None]), max(len(some), 1))
            bus, earthed = self._positive.bus[port], zero.fed[some[state], None]
            at_bus, at_port = (bus, state), (port, state)
            parts.append(
                _Terms(some[state], port, v1[at_bus], i1[at_port], v0[at_bus] * earthed, i0[at_port] * earthed)
            )
        terms = _Terms.joined(parts)
        carries = (np.abs(terms.i1[:, :2]) + np.abs(terms.i0)).max(axis=1) > _NO_SHARE
        rows = np.flatnonzero(carries)
        return terms.take(rows[np.argsort(terms.state[rows], kind="stable")])

    def _near(
        self, network: PortNetwork, states: Compensated, some: Ints, v: Complexes, i: Complexes, reach_pu: Floats
    ) -> Bools:
        """[port, state]: a relay there could pick up for a bolted fault at either terminal."""
        fault_z = np.abs(states.terminal_v[some][:, [0, 1], [0, 1]]) * _SCREENING_MARGIN
        fault_z[~states.fed[some]] = np.inf
        near = np.zeros(i.shape[:2], dtype=bool)
        needed: Floats | float = 1.0
        if self._load is not None:
            load = self._load[:, None] + (i[:, :, 2] if i.shape[2] > 2 else 0)
            needed = 0.9 - self.scheme.reach1_pu[:, None] * np.abs(load)
        for terminal in (0, 1):
            near |= network.may_pick_up(v[:, :, terminal], i[:, :, terminal], fault_z[:, terminal] * needed, reach_pu)
        return near

    def _phasors(self, faults: FaultCases, fault_bus: Ints, currents: Complexes, terms: _Terms) -> RelayPhasors:
        m, bus = faults.position, self._positive.bus[terms.port]
        v1, i1, v0, i0 = (t[:, 0] + m * (t[:, 1] - t[:, 0]) for t in (terms.v1, terms.i1, terms.v0, terms.i0))
        memory = load_v = np.ones(len(m), dtype=np.complex128)
        load_i = np.zeros_like(memory)
        if self.prefault:
            memory = self.prefault.voltage[bus]
            load_v, load_i = memory + terms.v1[:, 2], self.prefault.current[terms.port] + terms.i1[:, 2]
        return RelayPhasors(
            kind=faults.type,
            shifted=self.scheme.star_delta_side[bus] != self.scheme.star_delta_side[fault_bus],
            memory=memory,
            v0=v0 * currents[0],
            v1=v1 * currents[1] + load_v,
            v2=v1 * currents[2],
            i0=i0 * currents[0],
            i1=i1 * currents[1] + load_i,
            i2=i1 * currents[2],
            forward=i1.real > 0,
            earth_forward=i0.real > 0,
        )
