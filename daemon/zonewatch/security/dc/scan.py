"""Find every pair of a single outage and a branch whose flow would pass a level, without looking at most pairs.

Since the table was built, switching has changed the factors by a term of low rank: T = T0 - U^T V. So

    |flow after| <= |flow| + growth x effect in the table + sum over k of |U[k, l]| max over c of |V[k, c] size[c]|.

Where that clears a branch's dropped factors, only its largest kept ones are tried. The other branches get their whole
row by a solve, and so do outages that the table does not describe. The bound only selects: every value is exact.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.security.dc.network import SINGULAR, DcNetwork
from zonewatch.security.dc.singles import Singles
from zonewatch.security.dc.table import FactorTable

Pairs = tuple[Ints, Ints, Floats]
"""Branches, outages, and the magnitudes of the flows."""

_BLOCK = 8
_OUTLIER_COUNTS = (0, 1, 2, 4, 8, 16, 32, 64, 128)


class Scanner:
    """The table as it applies to one topology. It never changes once made."""

    def __init__(self, table: FactorTable, network: DcNetwork) -> None:
        self.table, self.network = table, network
        self.singles = singles = Singles(network)
        self._same_column = (singles.source == table.singles.source) & (singles.sink == table.singles.sink)
        self._same_row = network.topology.branch_on & ~network.differs_from(table.singles.network)
        self._idle = np.flatnonzero(singles.source < 0)
        u, v = network.across(network.inverse.left), self._at_columns(network.inverse.right)
        self.detour = 1 - self._own_factors(u, v)
        """Per column, 1 - T_cc."""
        self.singular: Bools = np.abs(self.detour) < SINGULAR
        self._u, self._v = _separated(u * self._same_row, v * self._same_column, table.size_mw)

    def _at_columns(self, angles: Floats) -> Floats:
        values, count = angles.take(self.singles.source, axis=1), self.singles.branch_count
        values[:, :count] -= angles.take(self.singles.sink[:count], axis=1) * self.singles.meshed
        values[:, self._idle] = 0.0
        return values

    def _own_factors(self, u: Floats, v: Floats) -> Floats:
        singles, count = self.singles, self.singles.branch_count
        own = np.zeros(len(singles.source))
        if not self.table.has_limits:
            return own
        own[:count] = (self.table.own_factor[:count] - np.einsum("kl,kl->l", u, v[:, :count])) * singles.meshed
        new = np.flatnonzero(singles.meshed & ~self._same_column[:count])
        angles = self.network.transfer_angles(singles.source[new], singles.sink[new])
        own[new] = self.network.across(angles, new).diagonal()
        return own

    def scan(self, flow_mw: Floats, size_mw: Floats, level_mw: Floats, wanted: Bools) -> tuple[Pairs, int]:
        """The pairs above the level among the wanted columns, and how many solves a new table would have saved."""
        rows = np.flatnonzero(self.network.topology.branch_on & np.isfinite(level_mw))
        size_mw = size_mw * wanted
        solved = ~self._same_column & (size_mw != 0) & (len(rows) > 0)
        known_mw = size_mw * ~solved
        shift = np.abs(self._v * known_mw).max(axis=1, initial=0.0) @ np.abs(self._u.take(rows, axis=1))
        headroom = level_mw[rows] - np.abs(flow_mw[rows])
        dropped = np.where(self._same_row[rows], self.table.dropped_mw[rows], np.inf)
        outliers, growth = _outliers(np.abs(known_mw) / self.table.size_mw, (headroom - shift) / (dropped + 1e-30))
        solved[outliers], known_mw[outliers] = True, 0.0
        clear = headroom - shift > growth * dropped
        parts = [
            self._from_table(rows[clear], (headroom - shift)[clear] / growth, flow_mw, known_mw, level_mw),
            *self._whole_columns(rows[clear], np.flatnonzero(solved), flow_mw, size_mw, level_mw),
            *self._whole_rows(rows[~clear], flow_mw, size_mw, np.where(wanted, 1.0, np.nan), level_mw),
        ]
        branch, column, value = joined_pairs(parts)
        keep = self.singles.carries(branch, column)
        avoidable = np.count_nonzero(solved) + np.count_nonzero(~clear & (headroom > 0.005 * level_mw[rows]))
        return (branch[keep], column[keep], value[keep]), int(avoidable)

    def _from_table(self, rows: Ints, effect_mw: Floats, flow_mw: Floats, size_mw: Floats, level_mw: Floats) -> Pairs:
        counts, entries = self.table.above(rows, effect_mw)
        branch, column, factor = np.repeat(rows, counts), self.table.column[entries], self.table.factor[entries]
        factor -= np.einsum("ke,ke->e", self._u.take(branch, axis=1), self._v.take(column, axis=1))
        value = np.abs(flow_mw[branch] + factor * size_mw[column])
        over = value > level_mw[branch]
        return branch[over], column[over], value[over]

    def _whole_columns(
        self, rows: Ints, columns: Ints, flow_mw: Floats, size_mw: Floats, level_mw: Floats
    ) -> Iterator[Pairs]:
        for block in _blocks(columns):
            angles = self.network.transfer_angles(self.singles.source[block], self.singles.sink[block])
            value = np.abs(flow_mw[rows] + self.network.across(angles, rows) * size_mw[block, None])
            column, row = np.nonzero(value > level_mw[rows])
            yield rows[row], block[column], value[column, row]

    def _whole_rows(
        self, rows: Ints, flow_mw: Floats, size_mw: Floats, mask: Floats, level_mw: Floats
    ) -> Iterator[Pairs]:
        network, size_mw = self.network, size_mw * mask
        for block in _blocks(rows):
            angles = network.transfer_angles(network.topology.from_bus[block], network.topology.to_bus[block])
            values = self._at_columns(angles * network.susceptance_pu[block, None])
            for row, value in zip(block, np.abs(values * size_mw + flow_mw[block, None]), strict=True):
                columns = np.flatnonzero(value > level_mw[row])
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
    """The same product U^T V, in the basis of its singular vectors, where its terms do not cancel each other."""
    if len(u) < 2:
        return u, v
    weighted = v * size_mw
    values, vectors = np.linalg.eigh(weighted @ weighted.T)
    scale = np.sqrt(np.maximum(values, 1e-12 * values[-1] + 1e-30))
    turn = np.linalg.eigh((vectors * scale).T @ (u @ u.T) @ (vectors * scale))[1]
    return ((vectors * scale) @ turn).T @ u, ((vectors / scale) @ turn).T @ v


def _blocks(numbers: Ints) -> list[Ints]:
    return [numbers[start : start + _BLOCK] for start in range(0, len(numbers), _BLOCK)]
