"""Sparse LU factors arranged to solve many right-hand sides at once.

SuperLU walks its factors once for each right-hand side. Here the unknowns are sorted into levels that depend only on
earlier levels, so that each level is one sparse product with a whole block of columns. The last unknowns, where the
factors are nearly full and the levels thin, form a core with a dense inverse. So

    A^-1 = G D F,       F forward substitution, D the pivots' inverses and the core's, G backward substitution.

F and G are also kept as sparse matrices, which give single rows and columns of the inverse without any solve (Tinney,
Brandwajn and Chan, 1985). The sweeps are in single precision: they only propose steps, which exact residuals correct.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, diags_array, eye_array, tril, triu, vstack

from zonewatch.grid.arrays import Bools, Floats, Ints

Float32s = NDArray[np.float32]
_LEVELS_PER_STAGE = 4
_FOLD = 32
_DENSE_GAIN = 5
"""The core may have this many entries for each one of the sparse factor."""


class BatchSolver:
    """A block solver with its own numbering: equation i is in row `row_of[i]`, and unknown i in row `column_of[i]`.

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
        self.core_inverse: Floats = np.asfortranarray(np.linalg.inv(block))
        self.core_inverse_singles: Float32s = self.core_inverse.astype(np.float32)
        outside = np.arange(self.size) < core
        lower = csr_array(lower @ diags_array(1.0 * outside))
        upper = csr_array(diags_array(1.0 * outside) @ upper)
        scale = diags_array(np.where(outside, 1 / pivots, 1.0))
        stages = [*edges[:-1:_LEVELS_PER_STAGE], core, self.size]
        forward, backward = _stages(lower, eye_array(self.size), stages), _stages(upper, scale, stages)[-2::-1]
        self.forward_columns = csr_array(_as_one(forward, self.size).T)
        """Row i is column i of F."""
        self.backward_rows = _as_one(backward, self.size)
        """G, times the part of D that lies outside the core."""
        self._forward = [(start, stop, rows.astype(np.float32)) for start, stop, rows in forward]
        self._backward = [(start, stop, rows.astype(np.float32)) for start, stop, rows in backward]

    def forward(self, block: Float32s) -> None:
        for start, stop, rows in self._forward:
            block[start:stop] = rows @ block

    def backward(self, block: Float32s) -> None:
        """The rows of the core must hold their solution already."""
        for start, stop, rows in self._backward:
            block[start:stop] = rows @ block


def largest(block: Float32s) -> Float32s:
    """The largest magnitude in each column. NumPy reduces long rows far quicker, so fold the block to have them."""
    whole = len(block) // _FOLD * _FOLD
    folded = block[:whole].reshape(-1, _FOLD * block.shape[1])
    peaks = np.maximum(folded.max(axis=0, initial=0), -folded.min(axis=0, initial=0)).reshape(_FOLD, -1)
    return np.asarray(np.vstack([peaks, np.abs(block[whole:])]).max(axis=0))


def marked(mask: Bools) -> tuple[Ints, ...]:
    """As np.nonzero, which is many times slower for a mask of several dimensions."""
    return np.unravel_index(np.flatnonzero(mask), mask.shape)


def _stages(strict: Any, scale: Any, edges: list[int]) -> list[tuple[int, int, Any]]:
    """Solve (I + N) x = scale b for several levels in one product, by inverting the part of N that lies within them."""
    entries = strict.tocoo()
    inside = np.searchsorted(edges, entries.row, "right") == np.searchsorted(edges, entries.col, "right")
    within = csr_array((entries.data[inside], (entries.row[inside], entries.col[inside])), shape=strict.shape)
    inverse = unit = eye_array(strict.shape[0], format="csr")
    for _ in range(_LEVELS_PER_STAGE - 1):
        inverse = unit - within @ inverse
    rows = csr_array(inverse @ (scale - (strict - within)))
    return [(start, stop, rows[start:stop]) for start, stop in pairwise(edges)]


def _levels(needs: Any) -> tuple[Ints, list[int]]:
    """Peel off the unknowns that wait for no others, until the rest costs less as a dense block."""
    waiting = np.ones(needs.shape[0], dtype=bool)
    levels = []
    while np.count_nonzero(waiting) ** 2 > _DENSE_GAIN * needs.nnz:
        ready = np.flatnonzero(waiting & (needs @ waiting == 0))
        waiting[ready] = False
        levels.append(ready)
    return np.concatenate([*levels, np.flatnonzero(waiting)]), np.cumsum([0, *map(len, levels)]).tolist()


def _as_one(sweep: list[tuple[int, int, Any]], size: int) -> Any:
    """The matrix that does what the stages do."""
    whole = eye_array(size, format="csr")
    for start, stop, rows in sweep:
        whole = vstack([whole[:start], rows @ whole, whole[stop:]], format="csr")
    return whole
