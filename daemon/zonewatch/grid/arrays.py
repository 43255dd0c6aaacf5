"""The array types that the model and the studies pass around, and what they share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
Ints = NDArray[np.intp]
Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Texts = NDArray[np.object_]


@dataclass(frozen=True, eq=False)
class ParallelArrays:
    """A dataclass whose fields are arrays with the same rows, or such dataclasses. It may cache no property."""

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The rows of one or more parts, one after another."""
        columns = zip(*(part.arrays() for part in parts), strict=True)
        return cls(*(c[0].joined(c) if isinstance(c[0], ParallelArrays) else np.concatenate(c) for c in columns))

    def arrays(self) -> list[Any]:
        return list(vars(self).values())

    def take(self, rows: Any) -> Self:
        """The rows that a mask or an index selects."""
        return type(self)(*(it.take(rows) if isinstance(it, ParallelArrays) else it[rows] for it in self.arrays()))


def spans(first: Ints, size: Ints) -> Ints:
    """The ranges first[i] to first[i] + size[i], one after another."""
    return np.asarray(np.repeat(first - (np.cumsum(size) - size), size) + np.arange(size.sum()))
