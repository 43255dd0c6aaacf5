"""Solve with sparse LU factors for many right-hand sides at once.

SuperLU walks the factors once per right-hand side. Here the rows of each factor are grouped into levels that depend
only on earlier levels, so that a level is one sparse product with the whole block.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, tril, triu

from zonewatch.grid.arrays import Floats, Ints


class BlockSolver:
    def __init__(self, lu: Any) -> None:
        """`lu` is SuperLU's Pr A Pc = L U."""
        size = lu.shape[0]
        self._row_order: Ints = lu.perm_r
        self.place: Ints = np.append(lu.perm_c, size).astype(np.intp)
        """The row of each bus in a solution; its last entry, for -1, is a row of zeros."""
        self._pivots = lu.U.diagonal()[:, None]
        self._forward = _levels(csr_array(tril(lu.L, -1)), range(size))
        upper = diags_array(1 / lu.U.diagonal()) @ triu(lu.U, 1)
        self._backward = _levels(csr_array(upper), range(size - 1, -1, -1))

    def transfers(self, source: Ints, sink: Ints, amount: Floats) -> Floats:
        """One column of angles for each transfer between two buses, with the rows in the order of `place`."""
        each = np.arange(len(source))
        padded = np.zeros((len(self.place), len(source)))
        block = padded[:-1]
        block[self._row_order[source], each] = amount
        block[self._row_order[sink], each] -= amount
        for rows, part in self._forward:
            block[rows] -= part @ block
        block /= self._pivots
        for rows, part in self._backward:
            block[rows] -= part @ block
        return padded


def _levels(triangle: Any, order: range) -> list[tuple[Ints, Any]]:
    starts, columns = triangle.indptr.tolist(), triangle.indices.tolist()
    depth = [0] * len(order)
    for row in order:
        depth[row] = 1 + max(map(depth.__getitem__, columns[starts[row] : starts[row + 1]]), default=-1)
    by_depth = np.argsort(depth, kind="stable")
    levels = np.split(by_depth, np.cumsum(np.bincount(depth))[:-1])[1:]
    return [(rows, triangle[rows]) for rows in levels]
