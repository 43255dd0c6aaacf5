"""Sparse LU factors arranged to solve many right-hand sides at once.

SuperLU walks its factors once for each right-hand side. Here the unknowns are sorted into levels that depend only on
earlier levels, so that each level is one sparse product with a whole block of columns. The last unknowns, where the
factors are nearly full and the levels thin, form a core with a dense inverse. So

    A^-1 = G D F,       F forward substitution, D the pivots' inverses and the core's, G backward substitution.

F and G are also kept as sparse matrices, which give single rows and columns of the inverse without any solve (Tinney,
Brandwajn and Chan, 1985). The sweeps are in single precision: they only propose steps, which exact residuals correct.
"""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, diags_array, eye_array, tril, triu

from zonewatch.grid.arrays import Floats, Ints

Singles = NDArray[np.float32]


class BatchSolver:
    """It has its own numbering: equation i is in row `row_of[i]`, and unknown i in row `column_of[i]`.

    Each right-hand side is a column of a C-ordered block, which the methods overwrite.
    """

    def __init__(self, factors: Any) -> None:
        pivots = factors.U.diagonal()
        lower = csr_array(tril(factors.L, -1))
        upper = csr_array(diags_array(1 / pivots) @ triu(factors.U, 1))
        order, edges = _levels(csr_array(abs(lower) + abs(upper).T))
        lower, upper, pivots = lower[order][:, order], upper[order][:, order], pivots[order]
        place = np.argsort(order)
        self.size, self.core = len(order), edges[-1]
        self.row_of: Ints = place[factors.perm_r]
        self.column_of: Ints = place[factors.perm_c]
        core, unit = self.core, eye_array(self.size - self.core)
        block = (lower[core:, core:] + unit).toarray() * pivots[core:] @ (upper[core:, core:] + unit).toarray()
        self.core_inverse: Floats = np.linalg.inv(block)
        outside = np.arange(self.size) < core
        lower = csr_array(lower @ diags_array(1.0 * outside))
        upper = csr_array(diags_array(1.0 * outside) @ upper)
        scale = diags_array(np.where(outside, 1 / pivots, 1.0))
        self.forward_columns = csr_array(_unit_inverse(lower, len(edges)).T)
        """Row i is column i of F."""
        self.backward_rows = csr_array(_unit_inverse(upper, len(edges)) @ scale)
        """G, times the part of D that lies outside the core."""
        lower, backward = lower.astype(np.float32), csr_array(scale - upper).astype(np.float32)
        self._forward = [(a, b, lower[a:b]) for a, b in pairwise([*edges[1:], self.size])]
        self._backward = [(a, b, backward[a:b]) for a, b in pairwise(edges)][::-1]

    def forward(self, block: Singles) -> None:
        for start, stop, rows in self._forward:
            block[start:stop] -= rows @ block

    def backward(self, block: Singles) -> None:
        """The rows of the core must hold their solution already."""
        for start, stop, rows in self._backward:
            block[start:stop] = rows @ block


def _levels(needs: Any) -> tuple[Ints, list[int]]:
    """Peel off the unknowns that wait for no others, until the rest costs less as a dense block."""
    waiting = np.ones(needs.shape[0], dtype=bool)
    levels = []
    while np.count_nonzero(waiting) ** 2 > 2 * needs.nnz:
        ready = np.flatnonzero(waiting & (needs @ waiting == 0))
        waiting[ready] = False
        levels.append(ready)
    return np.concatenate([*levels, np.flatnonzero(waiting)]), np.cumsum([0, *map(len, levels)]).tolist()


def _unit_inverse(strict: Any, depth: int) -> Any:
    """(I + N)^-1 = (I - N)(I + N^2)(I + N^4)..., which ends because N^depth = 0."""
    power = -strict
    inverse = eye_array(strict.shape[0], format="csr") + power
    for _ in range(1, depth.bit_length()):
        power = power @ power
        inverse = inverse + inverse @ power
    return inverse
