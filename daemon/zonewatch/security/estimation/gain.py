"""The gain matrix G = H^T H of a weighted Jacobian H, factored, and the diagonal of H G^-1 H^T without the inverse.

With G = L D L^T, that diagonal holds the squared lengths of the rows of H W, W = L^-T D^-1/2. Row i of W is zero
except at i's ancestors in the elimination tree, and the states in one row of H all lie on one path to its root. So
the columns of W can be numbered by depth in the tree, which leaves a few hundred of them. Summing squares, and not
entries of the inverse, also keeps the digits that a nearly critical measurement needs.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array, tril

from zonewatch.grid.arrays import Floats, Ints
from zonewatch.grid.lu import symmetric_lu
from zonewatch.security.estimation.network import VoltageState

_ENTRIES_OF_W = 8_000_000
_ROWS_AT_ONCE = 512
_REDUCTION, _MAX_CONJUGATE_STEPS = 1e-4, 8


class Gain:
    def __init__(self, state: VoltageState, slots: Ints, scale: Floats, order: Ints | None = None) -> None:
        """`order` is an earlier gain's, of the same network. Raises RuntimeError where the matrix is singular."""
        self._slots, self._scale, references = slots, scale, state.network.references
        self.jacobian = jacobian = state.jacobian(slots, scale)
        gain = csr_array(jacobian.T) @ jacobian
        # No measurement sees a common turn of an island's angles, so any weight holds its reference exactly.
        held = np.zeros(gain.shape[0])
        held[2 * references + 1] = gain.diagonal()[2 * references + 1] + 1
        gain = gain + diags_array(held, format="csr")
        self._given = np.arange(len(held)) if order is None else order
        if order is not None:
            gain = gain[order][:, order]
        self._lu = symmetric_lu(
            csc_array(gain.T), "MMD_AT_PLUS_A" if order is None else "NATURAL", diag_pivot_thresh=0.0
        )
        self.order: Ints = self._given[np.argsort(self._lu.perm_c)]

    def fits(self, slots: Ints, scale: Floats) -> bool:
        """Whether it was made of the same rows."""
        return np.array_equal(slots, self._slots) and np.array_equal(scale > 0, self._scale > 0)

    def solve(self, rhs: Floats) -> Floats:
        result = np.empty_like(rhs)
        result[self._given] = self._lu.solve(rhs[self._given])
        return result

    def solve_reweighted(self, rhs: Floats, scale: Floats, tolerance: float) -> Floats:
        """With another scan's weights, roughly: by conjugate gradients, for which these factors are nearly right."""
        direction = self.solve(rhs)
        if scale is self._scale or (size := rhs @ direction) < tolerance:
            return direction
        ratio = np.divide(scale, self._scale, out=np.zeros(len(scale)), where=scale > 0) ** 2
        result, enough = np.zeros(len(rhs)), max(tolerance, _REDUCTION * size)
        for _ in range(_MAX_CONJUGATE_STEPS):
            image = self.jacobian.T @ (ratio * (self.jacobian @ direction))
            length = size / (direction @ image)
            result, rhs = result + length * direction, rhs - length * image
            rest = self.solve(rhs)
            size, last = rhs @ rest, size
            if not size > enough:
                break
            direction = rest + size / last * direction
        return result

    def unexplained(self, weighted: Floats) -> Floats:
        """What no change of the state takes from these weighted errors: (I - H G^-1 H^T) times them."""
        return np.asarray(weighted - self.jacobian @ self.solve(self.jacobian.T @ weighted))

    def column(self, row: int) -> Floats:
        """The residuals that a unit error in one row leaves."""
        return self.unexplained(1.0 * (np.arange(self.jacobian.shape[0]) == row))

    def redundancy(self) -> Floats:
        """The diagonal of I - H G^-1 H^T: the share of each row's error that shows in its own residual."""
        below = csr_array(tril(self._lu.L, -1).T)
        depth = _depths(below)
        by_depth = np.argsort(depth, kind="stable")
        below, h = below[by_depth][:, by_depth], self.jacobian[:, self.order[by_depth]]
        scale = 1 / np.sqrt(np.abs(self._lu.U.diagonal()[by_depth]))
        starts = np.searchsorted(depth[by_depth], np.arange(depth.max() + 2))
        levels = [(slice(start, stop), below[start:stop]) for start, stop in pairwise(starts)]
        blocks = [h[start : start + _ROWS_AT_ONCE] for start in range(0, h.shape[0], _ROWS_AT_ONCE)]
        explained, width = np.zeros(h.shape[0]), min(max(_ENTRIES_OF_W // len(depth), 1), len(levels))
        for first in range(0, len(levels), width):
            w = np.zeros((len(depth), min(width, len(levels) - first)))
            for column, (rows, part) in enumerate(levels[first:]):
                w[rows] = -(part @ w)
                if column < width:
                    w[rows, column] = scale[rows]
            products = (block @ w for block in blocks)
            explained += np.concatenate([np.einsum("ij,ij->i", product, product) for product in products])
        return np.asarray(np.clip(1 - explained, 0.0, 1.0))


def _depths(below: Any) -> Ints:
    """Row i of `below` is column i of L under the diagonal. A node lies deeper than all that it depends on."""
    below.sort_indices()
    filled = np.flatnonzero(np.diff(below.indptr))
    depth = [0] * below.shape[0]
    for node, parent in zip(filled[::-1].tolist(), below.indices[below.indptr[filled]][::-1].tolist(), strict=True):
        depth[node] = depth[parent] + 1
    return np.array(depth, dtype=np.intp)
