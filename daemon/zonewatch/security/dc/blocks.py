"""Solve with sparse LU factors for many right-hand sides at once.

SuperLU walks the factors once per right-hand side. Here the unknowns are sorted into levels that depend only on
earlier levels, so that a level is one sparse product with the whole block. The last levels are thin and nearly full,
and share one dense inverse.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, tril, triu

from zonewatch.grid.arrays import Floats, Ints

BLOCK = 32
"""So many right-hand sides share the work, and still fit in the processor's cache."""
_DENSE_GAIN = 2
"""The dense inverse may have this many entries for each one of a sparse factor."""


class BlockSolver:
    def __init__(self, lu: Any) -> None:
        """`lu` is SuperLU's Pr A Pc = L U."""
        size, pivots = lu.shape[0], lu.U.diagonal()
        lower, upper = csr_array(tril(lu.L, -1)), csr_array(diags_array(1 / pivots) @ triu(lu.U, 1))
        depth = _depths(csr_array(abs(lower) + abs(upper).T))
        order = np.argsort(depth, kind="stable")
        lower, upper, pivots = lower[order][:, order], upper[order][:, order], pivots[order]
        place = np.argsort(order)
        self._equation: Ints = place[lu.perm_r]
        self._unknown: Ints = place[lu.perm_c]
        self._core = core = max(size - int(np.sqrt(_DENSE_GAIN * lower.nnz)), 0)
        edges = np.unique([*np.searchsorted(depth[order][:core], np.arange(depth.max() + 1)), core]).tolist()
        self._forward = [(slice(*rows), lower[slice(*rows), :core]) for rows in pairwise([*edges[1:], size])]
        self._backward = [(slice(*rows), upper[slice(*rows)]) for rows in pairwise(edges)][::-1]
        self._scale, unit = 1 / pivots[:core, None], np.eye(size - core)
        dense = (lower[core:, core:].toarray() + unit) * pivots[core:] @ (upper[core:, core:].toarray() + unit)
        self._core_inverse = np.linalg.inv(dense)

    def solve(self, injections: Any) -> Floats:
        """Angles for a sparse [bus, case] array. Their rows are in an order of its own: read them by `differences`."""
        entries, core = injections.tocoo(), self._core
        block = np.zeros(injections.shape)
        np.add.at(block, (self._equation[entries.row], entries.col), entries.data)
        for rows, part in self._forward:
            block[rows] -= part @ block[:core]
        block[:core] *= self._scale
        block[core:] = self._core_inverse @ block[core:]
        for rows, part in self._backward:
            block[rows] -= part @ block
        return block

    def differences(self, source: Ints, sink: Ints, scale: Floats) -> Any:
        """What turns a solution into the scaled angle between each source and sink."""
        unknown = np.append(self._unknown, -1)
        return transfers(len(self._unknown), unknown[source], unknown[sink], scale).T


def transfers(size: int, source: Ints, sink: Ints, amount: Floats) -> Any:
    """[bus, transfer], sparse: the amount at the source, and its negative at the sink. A bus of -1 gets nothing."""
    buses = np.column_stack([source, sink]).ravel()
    values = np.column_stack([amount, -amount]).ravel() * (buses >= 0)
    return csr_array((values, np.maximum(buses, 0), np.arange(0, len(buses) + 1, 2)), shape=(len(source), size)).T


def _depths(triangle: Any) -> Ints:
    starts, columns = triangle.indptr.tolist(), triangle.indices.tolist()
    depth: list[int] = []
    for start, stop in pairwise(starts):
        depth.append(1 + max(map(depth.__getitem__, columns[start:stop]), default=-1))
    return np.array(depth, dtype=np.intp)
