"""One sequence network as seen from its breakers, with any few of them opened by compensation.

A port is a branch end or a generator, numbered as the breakers are. With A the ports' buses, Y their primitive
admittances, W = Y A, and a source e in series with each opened port, the currents into the plant are

    i = W v + Y e + d,        v = -Z (A^T d + W^T e).

d is what the fault draws. A fault at the share m of a line draws 1 - m at its from port and m at its to port, which
holds with mutual coupling too. The sources that stop the currents of the opened ports S follow from

    (Y_SS - W_S Z W_S^T + leak) e = -i_S.

The leak, of a breaker that is not quite open, keeps that matrix regular where the openings cut plant off.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array

from zonewatch.faults.network import FaultNetwork
from zonewatch.faults.zbus import Zbus
from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints

NO_SHARE = 1e-5
"""A smaller share of the fault current is leak or rounding."""
_LEAK_PU = 1e-8
_LEAK_OVER_ROUNDING = 1e-14
"""Times a port's admittance squared: the leak of a very short branch must outweigh the rounding of W Z W^T."""
_CUT_OFF_PU = 1e5
_UNFED_PU = 1e3
"""A load that only leaks feed drives its bus beyond this voltage."""
_RESONANT_PU = 1e-9
"""Beside a series capacitor the network's reactance can pass through 0 along a line, and any relay may pick up."""
_CACHED_ENTRIES = 4_000_000
_ENTRIES_AT_ONCE, _MIN_AT_ONCE = 150_000, 16


@dataclass(frozen=True, eq=False)
class Compensated:
    """States of one sequence network. Each has a response to a unit draw at either terminal of its faulted element.

    With load, a third response is to the interruption of the load current in the opened ports.
    """

    terminal_v: Complexes
    """[state, terminal, response]: the change of voltage at the faulted element's own terminals."""
    fed: Bools
    """[state]: current can reach the fault other than through the leaks."""
    own: Ints
    """[state, terminal]: the faulted element's ports, or -1 for a busbar."""
    opened: Ints
    sources: Complexes
    """[state, opened port, response]: e."""
    draws: Complexes
    """[state, term, response]: A^T d + W^T e, as currents drawn at a few buses."""
    column: Ints
    columns: Complexes
    """Those buses' columns of Z, as rows; and per state and term, which."""


class PortNetwork:
    def __init__(self, zbus: Zbus, admittance: Any, bus: Ints, reach_pu: Floats, pause: Callable[[], None]) -> None:
        """`admittance` is Y. It has one spare port at the end, with none, that pads the lists of opened ports.

        `reach_pu` is, per port, the most voltage per unit of current at which a relay there could pick up.
        """
        self.zbus, self.bus, self._y = zbus, bus, csr_array(admittance)
        self._y.eliminate_zeros()
        self._pause = pause
        self._watched = np.flatnonzero(reach_pu)
        w = csr_array((self._y.data, bus[self._y.indices], self._y.indptr), (len(bus), len(zbus.grounded)))
        self._reach_w = csr_array(w[self._watched] * reach_pu[self._watched, None], dtype=np.complex64)
        sizes = np.diff(self._y.indptr)
        row = np.repeat(np.arange(len(bus)), sizes)
        slot = np.arange(len(row)) - self._y.indptr[row]
        self._term_port = np.repeat(np.arange(len(bus))[:, None], sizes.max(initial=1), axis=1)
        self._term_y = np.zeros(self._term_port.shape, dtype=np.complex128)
        self._term_port[row, slot], self._term_y[row, slot] = self._y.indices, self._y.data
        self._leak = _LEAK_PU + _LEAK_OVER_ROUNDING * np.abs(self._y.diagonal()) ** 2
        self._known: dict[int, Complexes] = {}

    @classmethod
    def of(cls, network: FaultNetwork, zero: bool, reach_pu: Floats, pause: Callable[[], None]) -> PortNetwork:
        topology, networks = network.topology, network.networks
        impedances, count = networks.impedances, len(topology.from_bus)
        bus = np.concatenate([topology.from_bus, topology.to_bus, topology.generator_bus, [0]])
        a = b = np.arange(count)
        y: Any
        if zero:
            series = network.series0
            a, b, y = np.append(a, series.a), np.append(b, series.b), np.append(series.own, series.mutual)
            earthing = np.concatenate([networks.earth_from, networks.earth_to]) * topology.closed[: 2 * count]
            shunt = np.append(earthing, impedances.generator_y0 * topology.generator_on) * topology.bus_live[bus[:-1]]
        else:
            y = topology.branch_on / np.where(topology.branch_on, impedances.branch_z1, 1)
            shunt = np.append(np.zeros(2 * count), impedances.generator_y1 * topology.generator_on)
        ports = np.arange(len(shunt))
        rows = np.concatenate([a, a + count, a, a + count, ports])
        columns = np.concatenate([b, b + count, b + count, b, ports])
        admittance = coo_array((np.concatenate([y, y, -y, -y, shunt]), (rows, columns)), (len(bus), len(bus)))
        return cls(network.z0 if zero else network.z1, admittance, bus, reach_pu, pause)

    def compensated(self, buses: Ints, ports: Ints, opened: Ints, load: Complexes | None = None) -> Compensated:
        """`buses` and `ports` are [state, terminal], with no port (-1) at a busbar. `opened` is [state, any]."""
        self._pause()
        states, width = opened.shape
        terms = len(self._term_y[0])
        involved = np.concatenate([buses, self.bus[self._term_port[opened]].reshape(states, -1)], axis=1)
        wanted, column = np.unique(involved, return_inverse=True)
        column, columns = column.reshape(involved.shape), self._columns(wanted)
        z = columns[column[:, :, None], involved[:, None, :]]

        w = np.zeros((states, width, involved.shape[1]), dtype=np.complex128)
        each = np.arange(width)[:, None]
        w[:, each, 2 + each * terms + np.arange(terms)] = self._term_y[opened]
        among = self._term_port[opened][:, :, None, :] == opened[:, None, :, None]
        wz = w @ z
        h = (self._term_y[opened][:, :, None, :] * among).sum(axis=-1) - wz @ w.transpose(0, 2, 1)
        h[:, each[:, 0], each[:, 0]] += self._leak[opened]
        own = opened[:, :, None] == ports[:, None, :]
        current = own - wz[:, :, :2]
        if load is not None:
            dropped = self._dropped_load(opened, h, wz, load[opened][:, :, None])
            current = np.concatenate([current, load[opened][:, :, None] - wz @ dropped], axis=2)
        e = -np.linalg.solve(h, current)

        draws = w.transpose(0, 2, 1) @ e
        if load is not None:
            draws[:, :, 2:] += dropped
        draws[:, [0, 1], [0, 1]] += 1
        terminal_v = own.transpose(0, 2, 1) @ e - z[:, :2] @ draws
        leaked = np.abs(self._leak[opened] * e[:, :, 0]).sum(axis=1)
        fed = self.zbus.grounded[buses[:, 0]] & (leaked < 0.5) & (np.abs(terminal_v[:, 0, 0]) < _CUT_OFF_PU)
        return Compensated(terminal_v, fed, ports, opened, e, draws, column, columns)

    def _dropped_load(self, opened: Ints, h: Complexes, wz: Complexes, load: Complexes) -> Complexes:
        """[state, term, 1]: the draws that cancel the loads which the openings cut off from every source.

        Left in, such a load would go on drawing its current through the leaks of the open breakers.
        """
        e = -np.linalg.solve(h, load)
        unfed = np.abs(wz.transpose(0, 2, 1) @ e) > _UNFED_PU
        terms = self._term_port[opened]
        at_far_end = (terms[:, :, :, None] != opened[:, None, None, :]).all(axis=3)
        side = (terms == opened[:, :, None]) * 1.0 - at_far_end
        leaked = -self._leak[opened][:, :, None] * e * side * (self._term_y[opened] != 0)
        return np.asarray(np.pad(leaked.reshape(len(opened), -1, 1), ((0, 0), (2, 0), (0, 0))) * unfed)

    def measured(self, states: Compensated, state: Ints, port: Ints) -> tuple[Complexes, Complexes]:
        """[pair, response]: the changes of voltage and of current, for pairs of a state and a port."""
        self._pause()
        terms, y = self._term_port[port], self._term_y[port]
        buses = self.bus[np.column_stack([port, terms])]
        voltage = -states.columns[states.column[state, None, :], buses[:, :, None]] @ states.draws[state]
        sources = (terms[:, :, None] == states.opened[state, None, :]) @ states.sources[state]
        current = (y[:, None, :] @ (voltage[:, 1:] + sources))[:, 0]
        current[:, :2] += states.own[state] == port[:, None]
        return voltage[:, 0], current

    def within_reach(self, states: Compensated, wanted: Bools, needed_pu: Floats) -> tuple[Ints, Ints]:
        """Pairs of a state and a port, among them all whose relays could pick up in the `wanted` states.

        A relay needs |V| <= reach |I|, and so E <= reach |I| + |dV|. `needed_pu` is E per port, less a margin. Along
        a line the worst place is one of its ends. Every port of the grid is tested, so single precision has to do.
        """
        one_ended = (states.own[:, :, None] == states.opened[:, None, :]).any(axis=(1, 2)) | (states.own[:, 0] < 0)
        state, terminal = np.nonzero(np.column_stack([wanted, wanted & ~one_ended]))
        terminal_z = -states.terminal_v[:, [0, 1], [0, 1]]
        may_resonate = (terminal_z.imag <= 0).any(axis=1, keepdims=True)
        fault_z = np.where(may_resonate, _RESONANT_PU, np.abs(terminal_z))
        fault_z = np.where(one_ended[state], fault_z.min(axis=1)[state], fault_z[state, terminal])
        draws = (states.draws[state, :, terminal] / fault_z[:, None]).astype(np.complex64)
        columns, bus = states.columns.astype(np.complex64), self.bus[self._watched]
        needed = needed_pu[self._watched, None].astype(np.float32)
        direct = np.column_stack([states.own, self._term_port[states.opened].reshape(len(wanted), -1)])[wanted]
        found = [(np.repeat(np.flatnonzero(wanted), len(direct.T)), direct.ravel())]
        step = max(_ENTRIES_AT_ONCE // len(self.bus), _MIN_AT_ONCE)
        for start in range(0, len(state), step):
            self._pause()
            some = slice(start, start + step)
            used = draws[some] != 0
            starts = np.append(0, np.cumsum(used.sum(axis=1)))
            drawn = csr_array((draws[some][used], states.column[state[some]][used], starts), (len(used), len(columns)))
            voltage = np.ascontiguousarray((drawn @ columns).T)
            bound = np.abs(self._reach_w @ voltage)
            bound += np.abs(voltage).take(bus, axis=0)
            port, row = np.divmod(np.flatnonzero(bound >= needed), len(used))
            found.append((state[some][row], self._watched[port]))
        return np.concatenate([each for each, _ in found]), np.concatenate([each for _, each in found])

    def buses_in_reach(self, ports: Ints, reach_pu: Floats, top_pu: Floats) -> Bools:
        """Per bus, whether any of these ports sees a bolted fault there within that reach, and below that reactance."""
        reached = np.zeros(len(self.zbus.grounded), dtype=bool)
        for port, reach, top in zip(ports.tolist(), reach_pu.tolist(), top_pu.tolist(), strict=True):
            self._pause()
            columns = self._columns(self.bus[np.append(port, self._term_port[port])])
            share = -self._term_y[port] @ columns[1:]
            rows = np.flatnonzero(np.abs(share) > NO_SHARE)
            seen = (self.zbus.diagonal - columns[0])[rows] / share[rows]
            reached[rows[(np.abs(seen) <= reach) & (np.isinf(top) | ((seen.imag >= 0) & (seen.imag <= top)))]] = True
        return reached & self.zbus.grounded

    def _columns(self, buses: Ints) -> Complexes:
        """Columns of Z, as rows. Neighbouring faults share most, so the recent ones are remembered."""
        size, wanted = len(self.zbus.grounded), buses.tolist()
        if len(self._known) * size > _CACHED_ENTRIES:
            self._known = {}
        missing = [bus for bus in wanted if bus not in self._known]
        for start in range(0, len(missing), _MIN_AT_ONCE):
            self._pause()
            some = missing[start : start + _MIN_AT_ONCE]
            unit = np.zeros((size, len(some)), dtype=np.complex128, order="F")
            unit[some, np.arange(len(some))] = 1
            self._known.update(zip(some, np.ascontiguousarray(self.zbus.solve(unit).T), strict=True))
        return np.array([self._known[bus] for bus in wanted])
