"""Every measurable quantity as a function of the voltages, with its derivatives.

A terminal is a bus's injection or a branch end. With I = A V the currents into all terminals, and a the bus of each,

    S = V[a] conj(I),        dS = S dx[a] + V[a] conj(A (V dx)),        d|I| = Re(conj(I) / |I| A (V dx)),

where the state is x = ln V: as real numbers, the logarithm of each bus's voltage and then its angle.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import csr_array, vstack

from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints
from zonewatch.grid.topology import Topology
from zonewatch.security.ac.admittance import Admittance

ACTIVE, REACTIVE, CURRENT, VOLTAGE = range(4)


class MeasurementModel:
    """The measurement functions h(x) over the live buses. A quantity's slot is kind * `terminals` + terminal."""

    def __init__(self, topology: Topology) -> None:
        self.topology, self.admittance = topology, Admittance.of(topology)
        self.buses: Ints = np.flatnonzero(topology.bus_on)
        self.size = len(self.buses)
        self.position: Ints = np.maximum(np.cumsum(topology.bus_on) - 1, 0)[topology.bus_of]
        """Per bus of the model. It means nothing for a dead one."""
        self.references: Ints = self.position[topology.reference_bus]
        self.end_at: Ints = self.position[np.stack([topology.from_bus, topology.to_bus])]
        self.at: Ints = np.concatenate([np.arange(self.size), self.end_at.ravel()])
        self.terminals = len(self.at)
        a = vstack([self.admittance.bus[self.buses], self.admittance.ends], format="csr")
        self.a = csr_array((a.data, self.position[a.indices], a.indptr), shape=(self.terminals, self.size))
        self.stiffness: Floats = abs(self.a) @ np.ones(self.size)
        """Per terminal, how much its power changes with the voltages."""

    def slot(self, kind: Any, terminal: Ints) -> Ints:
        return np.asarray(kind * self.terminals + terminal)

    def marked(self, slots: Ints) -> Bools:
        """Kinds by terminals."""
        marked = np.zeros((VOLTAGE + 1, self.terminals), dtype=bool)
        marked.ravel()[slots] = True
        return marked

    def at_model_buses(self, values: Any) -> Any:
        """Zero at those that are dead."""
        return np.append(values, np.zeros(1, values.dtype))[np.where(self.topology.bus_live, self.position, -1)]


class VoltageState:
    def __init__(self, network: MeasurementModel, voltage: Complexes) -> None:
        self.network, self.voltage = network, voltage
        self._at = voltage[network.at]
        self._current = network.a @ voltage
        self.power: Complexes = self._at * self._current.conj()
        self._size = np.abs(self._current)
        self.values: Floats = np.concatenate([self.power.real, self.power.imag, self._size, np.abs(voltage)])
        """By slot."""

    def moved(self, step: Floats) -> VoltageState:
        return VoltageState(self.network, self.voltage * np.exp(step.view(np.complex128)))

    def gradient(self, slots: Ints, weights: Floats) -> Floats:
        """The transposed Jacobian times `weights`, without forming it."""
        network, count = self.network, self.network.terminals
        p, q, i, v = np.split(np.bincount(slots, weights, len(self.values)), [count, 2 * count, 3 * count])
        through = (p + 1j * q) * self._at.conj() + i / (self._size + 1e-12) * self._current.conj()
        total = self.voltage * (network.a.T @ through) + v * self.values[3 * count :]
        np.add.at(total, network.at, (p - 1j * q) * self.power)
        return np.asarray(total.conj().view(np.float64))

    def jacobian(self, slots: Ints, scale: Floats) -> Any:
        """One row for each slot, times its `scale`."""
        network, rows = self.network, np.arange(len(slots) + 1)
        by_current = [self._at.conj(), 1j * self._at.conj(), self._current.conj() / (self._size + 1e-12)]
        through = np.concatenate([*by_current, np.zeros(network.size)])[slots] * scale
        own = np.concatenate([self.power, -1j * self.power, np.zeros(network.terminals), np.abs(self.voltage)])
        terminal = slots % network.terminals
        k = network.a[terminal]
        k.data *= np.repeat(through, np.diff(k.indptr)) * self.voltage[k.indices]
        k = k + csr_array((own[slots] * scale, network.at[terminal], rows), shape=k.shape)
        columns = np.repeat(2 * k.indices.astype(np.int32), 2)
        columns[1::2] += 1
        entries = (k.data.conj().view(np.float64), columns, 2 * k.indptr.astype(np.int32))
        return csr_array(entries, shape=(len(slots), 2 * network.size))
