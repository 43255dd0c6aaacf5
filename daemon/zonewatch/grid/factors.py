"""Factor a symmetric network matrix once, then follow switching as a low-rank change to its inverse.

With A' = A + D, and D = U S U^T confined to a few buses, Woodbury's identity gives

    A'^-1 = Z - (Z U) (I + S U^T Z U)^-1 S (Z U)^T,      Z = A^-1.

Both matrices must be regular, so callers put a 1 on the diagonal of every empty, dead or floating bus. Islands, bus
splits and merges are then changes like any other.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array

from zonewatch.grid.arrays import Ints
from zonewatch.grid.lu import SparseLU
from zonewatch.inputs.errors import UnsolvedError

Array = NDArray[Any]

_ROUNDING = 1e-13
_MAX_CONDITION = 1e8
_CACHED_ENTRIES = 1_000_000


class Factors:
    """The sparse LU factors of a real or complex symmetric matrix."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = csc_array(matrix)
        self._scale = np.abs(self.matrix.diagonal())
        self._columns: dict[int, Array] = {}
        try:
            self.lu = SparseLU(
                self.matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=1e-4, options={"SymmetricMode": True}
            )
        except RuntimeError as error:
            raise UnsolvedError("the network matrix is singular: its impedances cancel each other") from error

    def solve(self, rhs: Array) -> Array:
        return np.asarray(self.lu.solve(np.asarray(rhs, dtype=self.matrix.dtype)))

    def columns(self, buses: Ints) -> Array:
        """Columns of the inverse, as the rows of the result. Recent ones are remembered."""
        wanted = buses.tolist()
        known = self._columns if len(self._columns) * len(self._scale) < _CACHED_ENTRIES else {}
        if missing := [bus for bus in wanted if bus not in known]:
            unit = np.zeros((self.matrix.shape[0], len(missing)), dtype=self.matrix.dtype, order="F")
            unit[missing, np.arange(len(missing))] = 1
            known = known | dict(zip(missing, self.solve(unit).T, strict=True))
        self._columns = known
        return np.array([known[bus] for bus in wanted], dtype=self.matrix.dtype).reshape(-1, self.matrix.shape[0])

    def update_by(
        self, rows: Ints, columns: Ints, values: Array, max_buses: int = 200, after: Sequence[Update] = ()
    ) -> Update | None:
        """The inverse once these terms are added to the matrix, or None where factoring afresh is quicker or safer.

        With `after`, they are added to the matrix as those updates have left it, and the result is one further term.
        """
        size = len(self._scale)
        places, which = np.unique(rows.astype(np.intp) * size + columns, return_inverse=True)
        sums = np.zeros(len(places), dtype=self.matrix.dtype)
        np.add.at(sums, which, values)
        rows, columns = np.divmod(places, size)
        real = np.abs(sums) > _ROUNDING * np.minimum(self._scale[rows], self._scale[columns])
        rows, columns = rows[real], columns[real]
        buses = np.union1d(rows, columns)
        if len(buses) > max_buses:
            return None
        if not len(buses):
            return Update(self, self.columns(buses), self.columns(buses))
        dense = np.zeros((len(buses), len(buses)), dtype=self.matrix.dtype)
        dense[np.searchsorted(buses, rows), np.searchsorted(buses, columns)] = sums[real]
        u, s, _ = np.linalg.svd(dense)
        u = u[:, s > _ROUNDING * max(s[0], self._scale[buses].max())]
        middle, left = u.conj().T @ dense @ u.conj(), self._combined(buses, u)
        for step in after:
            left -= np.dot((step.left[:, buses] @ u).T, step.right)
        core = np.eye(len(middle)) + middle @ (left[:, buses] @ u)
        if len(core):
            sizes = np.linalg.svd(core, compute_uv=False)
            if sizes[-1] * _MAX_CONDITION < max(sizes[0], 1.0):
                return None
        return Update(self, left, np.dot(np.linalg.solve(core, middle), left))

    def _combined(self, buses: Ints, weights: Array) -> Array:
        """Z times each column of weights, as rows. One takes one solve; several share the remembered columns."""
        if weights.shape[1] != 1:
            return np.asarray(weights.T @ self.columns(buses))
        rhs = np.zeros(len(self._scale), dtype=self.matrix.dtype)
        rhs[buses] = weights[:, 0]
        return self.solve(rhs)[None]


@dataclass(frozen=True, eq=False)
class Update:
    """A changed inverse: Z'[i, j] = Z[i, j] - sum over k of left[k, i] right[k, j]."""

    base: Factors
    left: Array
    right: Array

    @property
    def rank(self) -> int:
        return len(self.left)

    def solve(self, rhs: Array) -> Array:
        return np.asarray(self.base.solve(rhs) - self.left.T @ (self.right @ rhs))
