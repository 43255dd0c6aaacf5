"""The faulted grid in both sequences: for faults and the breakers that have opened, what each relay is given."""

from __future__ import annotations

from collections.abc import Callable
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
from zonewatch.protection.coordination.ports import NO_SHARE, Compensated, PortNetwork
from zonewatch.protection.coordination.scheme import RelayScheme
from zonewatch.protection.rows import ArrayRows, members

_SCREENING_PU = 0.8
"""The bound on picking up takes the sequence impedances as alike in angle, and so leaves this margin on 1 pu."""
_LOAD_AFTER_OPENING = 2.0
"""It also allows for this many times the load current, which an opening moves to other lines."""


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
    def __init__(
        self, scheme: RelayScheme, network: FaultNetwork, prefault: Prefault | None, pause: Callable[[], None]
    ) -> None:
        self.scheme, self.network, self.prefault = scheme, network, prefault
        self._positive = PortNetwork.of(network, False, scheme.reach1_pu, pause)
        self._zero = PortNetwork.of(network, True, scheme.reach0_pu, pause)
        self._pause = pause
        self.spare_port = len(self._positive.bus) - 1
        self._load = None if prefault is None else np.append(prefault.current, 0)
        self._needed_pu = np.full(self.spare_port + 1, _SCREENING_PU)
        if prefault:
            self._needed_pu[:-1] *= np.abs(prefault.voltage)[self._positive.bus[:-1]]
            self._needed_pu[:-1] -= _LOAD_AFTER_OPENING * scheme.reach1_pu[:-1] * np.abs(prefault.current)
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
        terms = self._terms(positive, zero, np.bincount(state, faults.to_earth) > 0)
        pair, relay = members(self.scheme.sorted_port, terms.port)
        fault, row = members(terms.state[pair], np.where(fed, state, -1))
        relay, terms = self.scheme.by_port[relay[row]], terms.take(pair[row])
        if self.prefault:
            rows = _carry_fault_current(faults.take(fault), terms)
            fault, relay, terms = fault[rows], relay[rows], terms.take(rows)
        self._pause()
        phasors = self._phasors(faults.take(fault), buses[state[fault], 0], currents[:, fault], terms)
        return FaultSolution(fed, phase_currents(currents).max(axis=0) * fed, fault, relay, phasors)

    def buses_in_reach(self, ports: Ints, reach1_pu: Floats, reach0_pu: Floats, top_share: Floats) -> Bools:
        """`top_share` is the greatest reactance over the reach, or infinity for a relay that measures none."""
        top1_pu, top0_pu = (np.where(reach_pu > 0, top_share, 0.0) * reach_pu for reach_pu in (reach1_pu, reach0_pu))
        positive = self._positive.buses_in_reach(ports, reach1_pu, top1_pu)
        return positive | self._zero.buses_in_reach(ports, reach0_pu, top0_pu)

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

    def _terms(self, positive: Compensated, zero: Compensated, to_earth: Bools) -> _Terms:
        """For the ports whose relays could pick up. Those of the whole grid are screened, however far away."""
        earthed, ports = positive.fed & zero.fed & to_earth, self.spare_port + 1
        near = [
            network.within_reach(states, wanted, self._needed_pu)
            for network, states, wanted in ((self._positive, positive, positive.fed), (self._zero, zero, earthed))
        ]
        keys = np.concatenate([(state * ports + port)[self.scheme.has_relay[port]] for state, port in near])
        state, port = np.divmod(np.unique(keys, return_counts=True)[0], ports)
        v1, i1 = self._positive.measured(positive, state, port)
        v0, i0 = (each * earthed[state, None] for each in self._zero.measured(zero, state, port))
        carries = (np.abs(i1[:, :2]) + np.abs(i0)).max(axis=1, initial=0) > NO_SHARE
        carries &= (positive.opened[state] != port[:, None]).all(axis=1)
        return _Terms(state, port, v1, i1, v0, i0).take(np.flatnonzero(carries))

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


def _carry_fault_current(faults: FaultCases, terms: _Terms) -> Bools:
    """A relay that feeds only load stays at rest: at a low voltage, a load of fixed current looks like a fault."""
    i1, i0 = (each[:, 0] + faults.position * (each[:, 1] - each[:, 0]) for each in (terms.i1, terms.i0))
    return np.asarray(np.abs(i1) + np.abs(i0) * faults.to_earth > NO_SHARE)
