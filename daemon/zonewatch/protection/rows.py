"""Results that are held as arrays with one row per relay or case, and reductions over the rows that each one owns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from zonewatch.grid.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class ArrayRows:
    """A table of arrays: every field is one, and all have the same first dimension."""

    def arrays(self) -> list[Any]:
        return [getattr(self, name) for name in self.__dataclass_fields__]

    def take(self, rows: Any) -> Self:
        if isinstance(rows, np.ndarray) and rows.dtype.kind == "b" and rows.ndim == 1:
            rows = np.flatnonzero(rows)
        if isinstance(rows, np.ndarray) and rows.dtype.kind == "i":
            return type(self)(*[array.take(rows, axis=0) for array in self.arrays()])
        return type(self)(*(array[rows] for array in self.arrays()))

    def patched(self, rows: Ints, new: Self) -> Self:
        arrays = [array.copy() for array in self.arrays()]
        for array, values in zip(arrays, new.arrays(), strict=True):
            array[rows] = values
        return type(self)(*arrays)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*(part.arrays() for part in parts), strict=True)))

    def __len__(self) -> int:
        return len(getattr(self, next(iter(self.__dataclass_fields__))))


def least(values: Floats, owner: Ints, owners: int) -> tuple[Floats, Ints]:
    """For each owner its least value and the first row that has it; infinity and -1 where it has no finite one."""
    smallest = np.full(owners, np.inf)
    np.minimum.at(smallest, owner, values)
    rows = np.flatnonzero((values == smallest[owner]) & (values < np.inf))[::-1]
    where = np.full(owners, -1, dtype=np.intp)
    where[owner[rows]] = rows
    return smallest, where


def picked(values: Any, rows: Ints, otherwise: Any) -> Any:
    """`values[rows]`, with `otherwise` where the row is -1."""
    return np.append(values, otherwise)[rows]


def among(values: Ints, keys: Ints) -> Bools:
    """As `np.isin`, which is several times slower for sparse keys."""
    keys = np.sort(keys)
    return np.asarray(keys.take(keys.searchsorted(values), mode="clip") == values) if len(keys) else values != values


def members(owner: Ints, wanted: Ints) -> tuple[Ints, Ints]:
    """Every row of the sorted `owner` that each of `wanted` has: its position in `wanted`, and the row."""
    start = np.searchsorted(owner, wanted)
    count = np.searchsorted(owner, wanted, side="right") - start
    which = np.repeat(np.arange(len(wanted)), count)
    return which, np.arange(len(which)) + (start - np.cumsum(count) + count)[which]
