"""Chosen entries of the inverse of a sparse symmetric matrix, without solving for whole columns.

With A = L D L^T and G = L^-T D^-1/2, the inverse is G G^T. Row i of G is zero except at i's ancestors in the
elimination tree, of which a grid has a few hundred at most. So G fits in a dense array indexed by depth in that tree,

    G[i] = e(depth of i) / sqrt(D[i]) - sum over k > i of L[k, i] G[k],

and Z[i, j] is the product of two of its rows, over the ancestors that i and j share.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import csr_array, tril

from zonewatch.grid.arrays import Complexes, Ints
from zonewatch.grid.factors import Array, Factors

_MAX_DENSE_ENTRIES = 100_000_000
_ENTRIES_AT_ONCE = 50_000
_COLUMNS_AT_ONCE = 64


def inverse_entries(factors: Factors, i: Ints, j: Ints, pause: Callable[[], None] = lambda: None) -> Complexes:
    """Z[i, j] for each pair of indices. `pause` is called between the blocks of the work."""
    rows = _rows_by_depth(factors, pause)
    if rows is None:
        return entries_by_columns(factors, i, j, pause)
    g, ancestor, depth = rows
    i, j = factors.lu.perm_c[i], factors.lu.perm_c[j]
    length = np.minimum(depth[i], depth[j]) + 1
    order = np.argsort(length, kind="stable")
    result = np.empty(len(i), dtype=np.complex128)
    step = max(_ENTRIES_AT_ONCE // g.shape[1], 1)
    for start in range(0, len(i), step):
        pause()
        part = order[start : start + step]
        a, b, width = i[part], j[part], length[part[-1]]
        shared = g[a, :width]
        shared[ancestor[a, :width] != ancestor[b, :width]] = 0
        result[part] = (shared[:, None, :] @ g[b, :width, None]).ravel()
    return result


def entries_by_columns(factors: Factors, i: Ints, j: Ints, pause: Callable[[], None] = lambda: None) -> Complexes:
    """By one solve for each different j: the quicker way for a few, and one that works for any factors."""
    columns, which = np.unique(j, return_inverse=True)
    result = np.empty(len(i), dtype=np.complex128)
    for start in range(0, len(columns), _COLUMNS_AT_ONCE):
        pause()
        part = np.flatnonzero((which >= start) & (which < start + _COLUMNS_AT_ONCE))
        result[part] = factors.columns(columns[start : start + _COLUMNS_AT_ONCE])[which[part] - start, i[part]]
    return result


def _rows_by_depth(factors: Factors, pause: Callable[[], None]) -> tuple[Complexes, Array, Ints] | None:
    """G, the ancestor at each depth, and each row's own depth. None where pivoting or a deep tree rules it out."""
    lu = factors.lu
    size = lu.shape[0]
    if not np.array_equal(lu.perm_r, lu.perm_c):
        return None
    below = csr_array(tril(lu.L, -1).T)
    parent, depth = _elimination_tree(csr_array(below.T))
    height = int(depth.max()) + 1
    if size * height > _MAX_DENSE_ENTRIES:
        return None
    g = np.zeros((size, height), dtype=np.complex128)
    ancestor = np.full((size, height), -1, dtype=np.int32)
    scale = 1 / np.sqrt(lu.U.diagonal().astype(np.complex128))
    order = np.argsort(depth, kind="stable")
    below = below[order]
    for level, (start, stop) in enumerate(pairwise(np.searchsorted(depth[order], np.arange(height + 1)))):
        pause()
        rows = order[start:stop]
        if level:
            g[rows] = -(below[start:stop] @ g)
            ancestor[rows] = ancestor[parent[rows]]
        g[rows, level], ancestor[rows, level] = scale[rows], rows
    return g, ancestor, depth


def _elimination_tree(lower: Any) -> tuple[Ints, Ints]:
    """Parents and depths, by Liu's algorithm with path compression. `lower` is strictly lower triangular, by rows."""
    starts, columns = lower.indptr.tolist(), lower.indices.tolist()
    size = len(starts) - 1
    parent, shortcut, depth = [-1] * size, [-1] * size, [0] * size
    for row in range(size):
        for node in columns[starts[row] : starts[row + 1]]:
            while node not in (-1, row):
                following, shortcut[node] = shortcut[node], row
                if following == -1:
                    parent[node] = row
                node = following
    for node in reversed(range(size)):
        depth[node] = depth[parent[node]] + 1 if parent[node] >= 0 else 0
    return np.array(parent, dtype=np.intp), np.array(depth, dtype=np.intp)
