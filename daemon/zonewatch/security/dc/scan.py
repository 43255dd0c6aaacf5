"""N-1 screening by PTDFs: every pair of an outage and a branch above a level, without looking at most pairs.

Since the table was built, switching has changed the PTDFs by a term of low rank: T = T0 - U^T V. So

    |flow after| <= |flow| + growth x effect in the table + sum over k of |U[k, l]| max over c of |V[k, c] size[c]|.

Where that clears a branch's dropped factors, only its largest kept ones are tried. The other branches get their whole
row by a solve, and so do outages that the table does not describe. The bound only selects: every value is exact.
"""

from collections.abc import Iterator

import numpy as np

from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.security.dc.network import SINGULAR, DcNetwork
from zonewatch.security.dc.singles import SingleOutages
from zonewatch.security.dc.table import PtdfTable

Pairs = tuple[Ints, Ints, Floats]
"""Branches, outages, and the magnitudes of the flows."""

_BLOCK = 8
_OUTLIER_COUNTS = (0, 1, 2, 4, 8, 16, 32, 64, 128)


class OverloadScanner:
    """The PTDF table, corrected for the switching since it was built. It never changes once made."""

    def __init__(self, table: PtdfTable, network: DcNetwork) -> None:
        self.table, self.network = table, network
        self.singles = singles = SingleOutages(network)
        self._same_column = (singles.source == table.singles.source) & (singles.sink == table.singles.sink)
        self._same_row = network.topology.branch_on & ~network.differs_from(table.singles.network)
        u, v = table.to_rows @ network.inverse.left.T, table.to_columns @ network.inverse.right.T
        u[np.flatnonzero(~self._same_row)], v[np.flatnonzero(~self._same_column)] = 0.0, 0.0
        self.detour = 1 - self._self_ptdfs(u, v)
        """Per column, 1 - T_cc: the denominator of the LODF."""
        self.singular: Bools = np.abs(self.detour) < SINGULAR
        self._u, self._v = _separated(u, v, table.size_mw)

    def _self_ptdfs(self, u: Floats, v: Floats) -> Floats:
        singles, count = self.singles, self.singles.branch_count
        own = np.zeros(len(singles.source))
        if not self.table.has_limits:
            return own
        own[:count] = (self.table.self_ptdf[:count] - np.einsum("lk,lk->l", u, v[:count])) * singles.meshed
        new = np.flatnonzero(singles.meshed & ~self._same_column[:count])
        angles = self.network.transfer_angles(singles.source[new], singles.sink[new])
        own[new] = self.network.across(angles, new).diagonal()
        return own

    def scan(self, flow_mw: Floats, size_mw: Floats, level_mw: Floats, wanted: Bools) -> tuple[Pairs, int]:
        """The pairs above the level among the wanted columns, and how many solves a new table would have saved."""
        rows = np.flatnonzero(self.network.topology.branch_on & np.isfinite(level_mw))
        size_mw = size_mw * wanted
        solved = wanted & ~self._same_column & (len(rows) > 0) & (size_mw != 0)
        known_mw = size_mw * ~solved
        shift = self._largest_shift(rows, known_mw)
        headroom = level_mw[rows] - np.abs(flow_mw[rows])
        room, dropped = headroom - shift, np.where(self._same_row[rows], self.table.dropped_mw[rows], np.inf)
        outliers, growth = _outliers(np.abs(known_mw) / self.table.size_mw, room / (dropped + 1e-30))
        solved[outliers], known_mw[outliers] = True, 0.0
        clear = room > growth * dropped
        tried = clear & (room <= growth * self.table.largest_mw[rows] * (1 + 1e-6))
        parts = [
            self._from_table(rows[tried], room[tried] / growth, shift[tried], flow_mw, known_mw, level_mw),
            *self._whole_columns(rows, np.flatnonzero(solved), flow_mw, size_mw, level_mw),
            *self._whole_rows(rows[~clear], flow_mw, np.where(wanted & ~solved, size_mw, np.nan), level_mw),
        ]
        avoidable = np.count_nonzero(solved) + np.count_nonzero(~clear & (headroom > 0.005 * level_mw[rows]))
        return joined_pairs(parts), int(avoidable)

    def _largest_shift(self, rows: Ints, size_mw: Floats) -> Floats:
        """Per row, a bound on what the low-rank term adds to the effect of any outage."""
        shift = np.zeros(len(rows))
        for u, v in zip(self._u, self._v, strict=True):
            shift += np.abs(u[rows]) * np.abs(v * size_mw).max(initial=0.0)
        return shift

    def _from_table(
        self, rows: Ints, effect_mw: Floats, shift_mw: Floats, flow_mw: Floats, size_mw: Floats, level_mw: Floats
    ) -> Pairs:
        counts, entries = self.table.above(rows, effect_mw)
        branch, column = np.repeat(rows, counts), self.table.column[entries]
        value = flow_mw[branch] + self.table.factor[entries] * size_mw[column]
        near = np.flatnonzero(np.abs(value) >= np.repeat(level_mw[rows] - shift_mw, counts))
        branch, column = branch[near], column[near]
        term = np.einsum("ke,ke->e", self._u.take(branch, axis=1), self._v.take(column, axis=1))
        value = np.abs(value[near] - term * size_mw[column])
        over = (value > level_mw[branch]) & self.singles.carries(branch, column)
        return branch[over], column[over], value[over]

    def _whole_columns(
        self, rows: Ints, columns: Ints, flow_mw: Floats, size_mw: Floats, level_mw: Floats
    ) -> Iterator[Pairs]:
        for block in _blocks(columns):
            angles = self.network.transfer_angles(self.singles.source[block], self.singles.sink[block])
            value = np.abs(flow_mw[rows] + self.network.across(angles, rows) * size_mw[block, None])
            column, row = np.divmod(np.flatnonzero(value > level_mw[rows]), len(rows))
            kept = self.singles.carries(rows[row], block[column])
            yield rows[row[kept]], block[column[kept]], value[column[kept], row[kept]]

    def _whole_rows(self, rows: Ints, flow_mw: Floats, size_mw: Floats, level_mw: Floats) -> Iterator[Pairs]:
        """Columns whose size is NaN are left out."""
        network = self.network
        for block in _blocks(rows):
            angles = network.transfer_angles(network.topology.from_bus[block], network.topology.to_bus[block])
            for row, turn in zip(block, angles * network.susceptance_pu[block, None], strict=True):
                value = np.abs(self.table.to_columns @ turn * size_mw + flow_mw[row])
                columns = np.flatnonzero((value > level_mw[row]) & self.singles.survived_by(row))
                yield np.full(len(columns), row), columns, value[columns]


def joined_pairs(parts: list[Pairs]) -> Pairs:
    branch, outage, value = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
    return branch, outage, value


def _outliers(growth: Floats, bearable: Floats) -> tuple[Ints, float]:
    """The outages to solve by themselves, and the largest growth of the rest.

    Each branch bears a certain growth before it needs a solve of its own: take the fewest solves in all.
    """
    count = min(_OUTLIER_COUNTS[-1] + 1, len(growth))
    largest = np.argpartition(-growth, count - 1)[:count] if count else np.zeros(0, dtype=np.intp)
    largest = largest[np.argsort(-growth[largest])]
    rest = np.maximum(np.append(growth[largest], 0.0), 1e-9)
    best = min((n for n in _OUTLIER_COUNTS if n <= count), key=lambda n: n + np.count_nonzero(bearable <= rest[n]))
    return largest[:best], float(rest[best])


def _separated(u: Floats, v: Floats, size_mw: Floats) -> tuple[Floats, Floats]:
    """The terms of u v^T as rows, in the basis of its singular vectors, where they do not cancel each other."""
    if u.shape[1] < 2:
        return u.T, v.T
    weighted = v * size_mw[:, None]
    values, vectors = np.linalg.eigh(weighted.T @ weighted)
    scale = np.sqrt(np.maximum(values, 1e-12 * values[-1] + 1e-30))
    turn = np.linalg.eigh((vectors * scale).T @ (u.T @ u) @ (vectors * scale))[1]
    return ((vectors * scale) @ turn).T @ u.T, ((vectors / scale) @ turn).T @ v.T


def _blocks(numbers: Ints) -> list[Ints]:
    return [numbers[start : start + _BLOCK] for start in range(0, len(numbers), _BLOCK)]
