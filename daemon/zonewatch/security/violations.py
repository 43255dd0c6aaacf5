"""Limits that are passed or approached, as arrays with one row per pair of an outage and an element."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Self

import numpy as np

from zonewatch.grid.arrays import Bools, Floats, Ints, ParallelArrays, Texts
from zonewatch.grid.model import Grid

BASE_CASE = -1
"""In place of an outage's number: the grid as it is."""


class Quantity(IntEnum):
    """What is limited. The first two belong to branches, and the others to buses."""

    ACTIVE_POWER = 0
    APPARENT_POWER = 1
    LOW_VOLTAGE = 2
    HIGH_VOLTAGE = 3


UNITS = np.array(["MW", "MVA", "pu", "pu"], dtype=object)
KINDS = np.array(["overload", "overload", "low_voltage", "high_voltage"], dtype=object)
_DTYPES = (np.intp, np.intp, np.float64, np.float64, np.int8, bool)


@dataclass(frozen=True, eq=False)
class Violations(ParallelArrays):
    contingency: Ints
    """The outage's number in its list, or BASE_CASE."""
    element: Ints
    """A row of the branches or of the buses, as the quantity says."""
    value: Floats
    """A magnitude."""
    limit: Floats
    quantity: Ints
    pre_existing: Bools
    """The element violates its limit before any outage."""

    @classmethod
    def of(
        cls, contingency: Any, element: Any, value: Any, limit: Any, quantity: Any, pre_existing: Any = False
    ) -> Self:
        """From arrays as long as `element`; a scalar fills its column."""
        given = zip((contingency, element, value, limit, quantity, pre_existing), _DTYPES, strict=True)
        columns: list[Any] = [np.asarray(column, dtype) for column, dtype in given]
        return cls(*(column if column.ndim else np.full(len(element), column) for column in columns))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return super().joined(parts or [cls.of([], [], [], [], [])])

    def __len__(self) -> int:
        return len(self.element)

    @property
    def key(self) -> Ints:
        """One number for each element and quantity."""
        return np.asarray(self.element * len(Quantity) + self.quantity)

    @property
    def loading_pct(self) -> Floats:
        """Above 100 where the limit is violated, for a low voltage too."""
        loading = 100 * self.value / self.limit
        return np.subtract(200, loading, out=loading, where=self.quantity == int(Quantity.LOW_VOLTAGE))

    def element_ids(self, grid: Grid) -> Texts:
        at_bus = self.quantity >= Quantity.LOW_VOLTAGE
        ids = np.empty(len(self), dtype=object)
        ids[at_bus], ids[~at_bus] = grid.buses.id[self.element[at_bus]], grid.branches.id[self.element[~at_bus]]
        return ids

    def worst_first(self) -> Violations:
        """Loadings that differ only by rounding are in the order of the outages, so that the order is repeatable."""
        return self.take(np.lexsort((self.key, self.contingency, -np.round(self.loading_pct, 6))))

    def worst_per_element(self) -> Violations:
        """The worst row of each element and quantity, worst first."""
        loading, key = self.loading_pct, self.key
        highest = np.full(key.max(initial=0) + 1, -np.inf)
        np.maximum.at(highest, key, loading)
        ordered = self.take(np.flatnonzero(loading >= (highest - 1e-5)[key])).worst_first()
        return ordered.take(np.sort(np.unique(ordered.key, return_index=True)[1]))
