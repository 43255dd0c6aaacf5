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

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csr_array

from zonewatch.faults.network import FaultNetwork
from zonewatch.faults.zbus import Zbus
from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints

_LEAK_PU = 1e-8
_LEAK_OVER_ROUNDING = 1e-14
"""Times a port's admittance squared: the leak of a very short branch must outweigh the rounding of W Z W^T."""
_CUT_OFF_PU = 1e5
_CACHED_ENTRIES = 4_000_000


@dataclass(frozen=True, eq=False)
class Compensated:
    """States of one sequence network. Each has a response to a unit draw at either terminal of its faulted element.

    With load, a third response is to the interruption of the load current in the opened ports.
    """

    terminal_v: Complexes
    """[state, terminal, response]: the change of voltage at the faulted element's own terminals."""
    fed: Bools
    """[state]: current can reach the fault other than through the leaks."""
    draws: Any
    """[state x response, column]: the equivalent currents drawn at the buses of `columns`."""
    columns: Complexes
    direct: Any
    """[state x response, port]: Y e + d."""


class PortNetwork:
    def __init__(self, zbus: Zbus, admittance: Any, bus: Ints) -> None:
        """`admittance` is Y. It has one spare port at the end, with none, that pads the lists of opened ports."""
        self.zbus, self.bus, self._y = zbus, bus, csr_array(admittance)
        self._y.eliminate_zeros()
        self._w = csr_array((self._y.data, bus[self._y.indices], self._y.indptr), (len(bus), len(zbus.grounded)))
        sizes = np.diff(self._y.indptr)
        row = np.repeat(np.arange(len(bus)), sizes)
        slot = np.arange(len(row)) - self._y.indptr[row]
        self._term_port = np.repeat(np.arange(len(bus))[:, None], sizes.max(initial=1), axis=1)
        self._term_y = np.zeros(self._term_port.shape, dtype=np.complex128)
        self._term_port[row, slot], self._term_y[row, slot] = self._y.indices, self._y.data
        self._leak = _LEAK_PU + _LEAK_OVER_ROUNDING * np.abs(self._y.diagonal()) ** 2
        self._known: dict[int, Complexes] = {}

    @classmethod
    def of(cls, network: FaultNetwork, zero: bool) -> PortNetwork:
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
        return cls(network.z0 if zero else network.z1, admittance, bus)

    def compensated(self, buses: Ints, ports: Ints, opened: Ints, load: Complexes | None = None) -> Compensated:
        """`buses` and `ports` are [state, terminal], with no port (-1) at a busbar. `opened` is [state, any]."""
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
            current = np.concatenate([current, load[opened][:, :, None]], axis=2)
        e = -np.linalg.solve(h, current)

        draws = w.transpose(0, 2, 1) @ e
        draws[:, [0, 1], [0, 1]] += 1
        terminal_v = own.transpose(0, 2, 1) @ e - z[:, :2] @ draws
        leaked = np.abs(self._leak[opened] * e[:, :, 0]).sum(axis=1)
        fed = self.zbus.grounded[buses[:, 0]] & (leaked < 0.5) & (np.abs(terminal_v[:, 0, 0]) < _CUT_OFF_PU)

        response = np.arange(states * e.shape[2]).reshape(states, 1, -1)
        state, terminal = np.nonzero(ports >= 0)
        shape = (response.size, len(self.bus))
        drawn = coo_array((np.ones(len(state)), (response[state, 0, terminal], ports[state, terminal])), shape)
        direct = _sparse(e, response, opened, shape) @ self._y + drawn
        return Compensated(terminal_v, fed, _sparse(draws, response, column, (shape[0], len(wanted))), columns, direct)

    def responses(self, states: Compensated, rows: Ints) -> tuple[Complexes, Complexes]:
        """For these rows of `draws`, the changes of voltage [bus, row] and of current [port, row]."""
        voltage = np.ascontiguousarray((-states.draws[rows] @ states.columns).T)
        current, direct = self._w @ voltage, states.direct[rows].tocoo()
        current[direct.col, direct.row] += direct.data
        return voltage, current

    def may_pick_up(self, voltage: Complexes, current: Complexes, fault_z: Floats, reach_pu: Floats) -> Bools:
        """[port, row]: whether a relay of that reach could pick up.

        It needs |V| <= reach |I|, and so |E| <= reach |I| + |dV|. Per unit of fault current, |E| is `fault_z`.
        Along a line, the worst place is one of its ends.
        """
        bound = np.abs(current)
        bound *= reach_pu[:, None]
        bound += np.abs(voltage)[self.bus]
        return np.asarray(bound >= fault_z)

    def _columns(self, buses: Ints) -> Complexes:
        """Columns of Z, as rows. Neighbouring faults share most, so the recent ones are remembered."""
        size, wanted = len(self.zbus.grounded), buses.tolist()
        if len(self._known) * size > _CACHED_ENTRIES:
            self._known = {}
        if missing := [bus for bus in wanted if bus not in self._known]:
            unit = np.zeros((size, len(missing)), dtype=np.complex128, order="F")
            unit[missing, np.arange(len(missing))] = 1
            self._known.update(zip(missing, np.ascontiguousarray(self.zbus.solve(unit).T), strict=True))
        return np.array([self._known[bus] for bus in wanted])


def _sparse(values: Complexes, rows: Ints, columns: Ints, shape: tuple[int, int]) -> Any:
    """From values [state, term, response], their rows [state, 1, response] and their columns [state, term]."""
    rows, columns = np.broadcast_arrays(rows, columns[:, :, None])
    used = values != 0
    return csr_array((values[used], (rows[used], columns[used])), shape)
