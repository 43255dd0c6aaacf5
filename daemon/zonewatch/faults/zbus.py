"""The bus impedance matrix of one sequence network. Entries near the diagonal are stored; others are solved for."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.faults.inverse import entries_by_columns, inverse_entries
from zonewatch.faults.sequences import AdmittanceStamps
from zonewatch.grid.arrays import Complexes, Floats, Ints
from zonewatch.grid.factors import Factors, Update

BusPairs = Callable[[], tuple[Ints, Ints]]

_MAX_RANK = 200


class _Places:
    """The entries of the upper triangle that are stored, in order."""

    def __init__(self, i: Ints, j: Ints, size: int) -> None:
        self.keys = np.sort(i[i <= j] * size + j[i <= j])
        self.i, self.j = np.divmod(self.keys, size)
        self.diagonal = np.flatnonzero(self.i == self.j)


class Zbus:
    """The factors of one topology's matrix, and the low-rank steps that have led from there to this topology."""

    def __init__(
        self, stamps: AdmittanceStamps, factors: Factors, pairs: BusPairs | None, steps: tuple[Update, ...] = ()
    ) -> None:
        self.stamps, self.grounded, self.factors, self.steps = stamps, stamps.grounded, factors, steps
        self._pairs = pairs
        self._stored: tuple[_Places, Complexes] | None = None

    @classmethod
    def of(cls, stamps: AdmittanceStamps, pairs: BusPairs) -> Zbus:
        """`pairs` gives the entries worth storing, the diagonal among them. It is called when one is first wanted."""
        return cls(stamps, Factors(stamps.matrix()), pairs)

    def switched(self, stamps: AdmittanceStamps, pairs: BusPairs) -> Zbus:
        """By one more step where that is quick and exact, and otherwise afresh."""
        change = stamps.change_from(self.stamps)
        step = self.factors.update_by(*change, after=self.steps) if self.rank < _MAX_RANK else None
        if step is None:
            return Zbus.of(stamps, pairs)
        places, values = self.store()
        for left, right in zip(step.left, step.right, strict=True):
            values = values - left.take(places.i) * right.take(places.j)
        zbus = Zbus(stamps, self.factors, None, (*self.steps, step) if step.rank else self.steps)
        zbus._stored = places, values
        return zbus

    @property
    def rank(self) -> int:
        return sum(step.rank for step in self.steps)

    def store(self) -> tuple[_Places, Complexes]:
        if self._stored is None:
            assert self._pairs is not None
            places = _Places(*self._pairs(), len(self.grounded))
            self._stored = places, inverse_entries(self.factors, places.i, places.j)
        return self._stored

    @cached_property
    def diagonal(self) -> Complexes:
        if self._stored is None:
            buses = np.arange(len(self.grounded))
            return inverse_entries(self.factors, buses, buses)
        places, values = self._stored
        return np.asarray(values[places.diagonal])

    def at(self, i: Ints, j: Ints) -> Complexes:
        """Z[i, j] for two arrays of electrical buses."""
        places, values = self.store()
        wanted = np.minimum(i, j) * len(self.grounded) + np.maximum(i, j)
        place = places.keys.searchsorted(wanted)
        result: Complexes = values[place]
        if len(missing := np.flatnonzero(places.keys[place] != wanted)):
            i, j = i[missing], j[missing]
            count = np.bincount(np.concatenate([i, j]))
            swap = count[i] > count[j]
            result[missing] = self.solved_at(np.where(swap, j, i), np.where(swap, i, j))
        return result

    def solved_at(self, i: Ints, j: Ints) -> Complexes:
        """Z[i, j] by one solve for each different j."""
        result = entries_by_columns(self.factors, i, j)
        for step in self.steps:
            result -= (step.left[:, i] * step.right[:, j]).sum(axis=0)
        return result

    def solve(self, currents: Complexes) -> Complexes:
        """The voltages that injected currents cause."""
        voltages = self.factors.solve(currents)
        for step in self.steps:
            voltages -= step.left.T @ (step.right @ currents)
        return voltages

    def movement(self, before: Zbus, f: Ints, t: Ints, y: Floats) -> Floats:
        """Per bus, a bound on how far things have moved since the matrix that this one was switched from.

        It holds for the bus's own impedance, relatively, and for the share that each of its branches (f to t,
        admittance y) has in a fault at the bus or at a neighbour. By Cauchy-Schwarz, a step moves Z[i, j] by at most
        |left[i]| |right[j]|.
        """
        unbounded = np.where((self.grounded != before.grounded) | (self.factors is not before.factors), np.inf, 0.0)
        if self.factors is not before.factors or len(self.steps) == len(before.steps):
            return unbounded
        left, right = self.steps[-1].left, self.steps[-1].right
        if len(left) > 1:
            balance = np.sqrt(_length(right.T) / _length(left.T))[:, None]
            left, right = left * balance, right / balance
        v, flow = _length(right), _length(left.take(f, axis=1) - left.take(t, axis=1)) * y
        max_v, most = v.copy(), _length(left) / np.abs(before.diagonal)
        for here, there in ((f, t), (t, f)):
            np.maximum.at(most, here, flow)
            np.maximum.at(max_v, here, v[there])
        return np.asarray(most * max_v + unbounded)


def _length(columns: Complexes) -> Floats:
    return np.abs(columns[0]) if len(columns) == 1 else np.asarray(np.linalg.norm(columns, axis=0))
