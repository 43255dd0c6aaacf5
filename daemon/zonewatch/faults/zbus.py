"""The bus impedance matrix of one sequence network. Entries near the diagonal are stored; others are solved for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zonewatch.faults.inverse import entries_by_columns, inverse_entries
from zonewatch.faults.sequences import Stamps
from zonewatch.grid.arrays import Bools, Complexes, Floats, Ints
from zonewatch.grid.factors import Factors, Update

Pairs = Callable[[], tuple[Ints, Ints]]


class Inverse:
    """The factors of one topology's matrix, and the entries of its inverse at the pairs of buses worth storing."""

    def __init__(self, stamps: Stamps, pairs: Pairs) -> None:
        self.stamps, self._pairs = stamps, pairs
        self.factors = Factors(stamps.matrix())
        self._size = len(stamps.grounded)
        self._stored: tuple[Ints, Complexes] | None = None

    @cached_property
    def diagonal(self) -> Complexes:
        buses = np.arange(self._size)
        return self.at(buses, buses) if self._stored else inverse_entries(self.factors, buses, buses)

    def at(self, i: Ints, j: Ints) -> Complexes:
        keys, values = self.store()
        wanted = np.minimum(i, j) * self._size + np.maximum(i, j)
        place = np.searchsorted(keys, wanted)
        result = values[place]
        if len(missing := np.flatnonzero(keys[place] != wanted)):
            i, j = i[missing], j[missing]
            count = np.bincount(np.concatenate([i, j]))
            swap = count[i] > count[j]
            result[missing] = entries_by_columns(self.factors, np.where(swap, j, i), np.where(swap, i, j))
        return result

    def store(self) -> tuple[Ints, Complexes]:
        """Work out the stored entries, once: their sorted places in the matrix, and their values."""
        if self._stored is None:
            i, j = self._pairs()
            keys = np.sort(i[i <= j] * self._size + j[i <= j])
            self._stored = keys, inverse_entries(self.factors, *np.divmod(keys, self._size))
        return self._stored


@dataclass(frozen=True, eq=False)
class Zbus:
    """An inverse, and the low-rank change that leads from its topology to this one."""

    inverse: Inverse
    grounded: Bools
    update: Update | None = None

    @classmethod
    def of(cls, stamps: Stamps, pairs: Pairs, base: Zbus | None = None) -> Zbus:
        """By an update of `base` where that is quick and exact, and otherwise afresh."""
        if base is not None:
            update = base.inverse.factors.update_by(*stamps.change_from(base.inverse.stamps))
            if update is not None:
                return cls(base.inverse, stamps.grounded, update)
        return cls(Inverse(stamps, pairs), stamps.grounded)

    @cached_property
    def diagonal(self) -> Complexes:
        if self.update is None:
            return self.inverse.diagonal
        return np.asarray(self.inverse.diagonal - (self.update.left * self.update.right).sum(axis=0))

    def at(self, i: Ints, j: Ints) -> Complexes:
        """Z[i, j] for two arrays of electrical buses."""
        result = self.inverse.at(i, j)
        if self.update is not None:
            for left, right in zip(self.update.left, self.update.right, strict=True):
                result -= left[i] * right[j]
        return result

    def solve(self, currents: Complexes) -> Complexes:
        """The voltages that injected currents cause."""
        return (self.update or self.inverse.factors).solve(currents)

    def moved(self, base: Zbus, f: Ints, t: Ints, y: Floats, tolerance: float) -> Bools:
        """The buses at which something may differ from the base by more than the tolerance.

        That is the bus's own impedance, relatively, or the share that any of its branches (f to t, admittance y) has
        in a fault at the bus or at a neighbour. By Cauchy-Schwarz Z[i, j] has moved by at most |left[i]| |right[j]|.
        """
        if self.update is None or self.inverse is not base.inverse:
            return np.full(len(self.grounded), self is not base)
        if not self.update.rank:
            return np.asarray(self.grounded != base.grounded)
        left, right = self.update.left, self.update.right
        balance = np.sqrt(_length(right.T) / _length(left.T))[:, None]
        left, v = left * balance, _length(right / balance)
        flow, most_flow, most_v = _length(left.take(f, axis=1) - left.take(t, axis=1)) * y, np.zeros(len(v)), v.copy()
        for here, there in ((f, t), (t, f)):
            np.maximum.at(most_flow, here, flow)
            np.maximum.at(most_v, here, v[there])
        own = _length(left) * most_v > tolerance * np.abs(self.inverse.diagonal)
        return np.asarray(own | (most_flow * most_v > tolerance) | (self.grounded != base.grounded))


def _length(columns: Complexes) -> Floats:
    return np.asarray(np.sqrt((columns.real**2 + columns.imag**2).sum(axis=0)))
