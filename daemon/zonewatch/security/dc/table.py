"""The transfer factors of one topology that can matter, and a bound on all the others.

The effect of outage c on branch l is |T[l, c]| times the outage's size at the time of building. A branch keeps the
factors whose effect is more than a fraction of its headroom, largest first, and the largest effect that it dropped.
If no outage has since grown by more than a factor g, then no dropped pair can move the flow by more than g times that.
"""

from __future__ import annotations

import numpy as np

from zonewatch.grid.arrays import Floats, Ints
from zonewatch.security.dc.blocks import BlockSolver
from zonewatch.security.dc.flow import DcFlow
from zonewatch.security.dc.network import SINGULAR
from zonewatch.security.dc.singles import Singles

_BLOCK = 96
_KEPT_SHARE_OF_HEADROOM = 0.1
_LEAST_HEADROOM_SHARE = 0.01
_MOST_ENTRIES = 12_000_000
_KEY_SPAN = 200.0


class FactorTable:
    def __init__(self, singles: Singles, flow: DcFlow, level_mw: Floats) -> None:
        """`level_mw` is the flow of each branch above which an outage is of interest; infinite for none."""
        self.singles = singles
        self.solver = BlockSolver(singles.network.inverse.base.lu)
        self.has_limits = bool(np.isfinite(level_mw).any())
        self.own_factor = self._own_factors(np.flatnonzero(singles.meshed & self.has_limits))
        """Per column, T_cc of a meshed branch, and otherwise 0."""
        self.size_mw = self._sizes(flow)
        """Per column, the size that its effects were worked out for."""
        self.dropped_mw = np.full(len(level_mw), np.inf)
        """Per branch, a bound on the effects that are not kept."""
        rows = np.flatnonzero(singles.network.topology.branch_on & np.isfinite(level_mw))
        headroom = np.maximum(level_mw - np.abs(flow.series_mw), _LEAST_HEADROOM_SHARE * level_mw)
        share = _MOST_ENTRIES * _BLOCK // max(len(rows), 1)
        parts = [self._entries(block, _KEPT_SHARE_OF_HEADROOM * headroom[block], share) for block in _blocks(rows)]
        self._key, self.column, self.factor = map(np.concatenate, zip(*parts, strict=True))
        self._start = np.searchsorted(self._key, _KEY_SPAN * (np.arange(len(level_mw)) - 0.5))

    def above(self, rows: Ints, effect_mw: Floats) -> tuple[Ints, Ints]:
        """How many entries of each row have at least this effect, and all those entries."""
        counts = np.searchsorted(self._key, _key(rows, effect_mw * (1 - 1e-6)), side="right") - self._start[rows]
        return counts, np.arange(counts.sum()) + np.repeat(self._start[rows] - (np.cumsum(counts) - counts), counts)

    def angles(self, rows: Ints) -> Floats:
        """By symmetry, a branch's shift factors are the angles for a transfer of b between its ends."""
        network = self.singles.network
        topology = network.topology
        return self.solver.transfers(topology.from_bus[rows], topology.to_bus[rows], network.susceptance_pu[rows])

    def _own_factors(self, rows: Ints) -> Floats:
        singles, place = self.singles, self.solver.place
        own = np.zeros(len(singles.source))
        for block in _blocks(rows):
            angles, each = self.angles(block), np.arange(len(block))
            own[block] = angles[place[singles.source[block]], each] - angles[place[singles.sink[block]], each]
        return own

    def _sizes(self, flow: DcFlow) -> Floats:
        """An outage that is small now is taken as a typical one, so that its growth is seldom large."""
        lost = np.abs(self.singles.lost_flow_mw(flow))
        typical = max(float(np.median(lost[lost > 0])), 1.0) if lost.any() else 1.0
        return np.asarray((lost + typical / 2) / np.maximum(np.abs(1 - self.own_factor), SINGULAR))

    def _entries(self, rows: Ints, least_mw: Floats, most: int) -> tuple[Floats, Ints, Floats]:
        singles, place = self.singles, self.solver.place
        angles = self.angles(rows)
        factors = angles[place[singles.source]]
        factors -= angles[place[singles.sink]]
        factors[rows, np.arange(len(rows))] = 0.0
        effect = np.abs(factors)
        effect *= self.size_mw[:, None]
        while np.count_nonzero(kept := effect > least_mw) > most:
            least_mw = 2 * least_mw
        entries = np.flatnonzero(kept)
        column, each = np.divmod(entries, max(len(rows), 1))
        key = _key(rows[each], effect.ravel()[entries])
        effect.ravel()[entries] = 0.0
        self.dropped_mw[rows] = effect.max(axis=0, initial=0.0)
        order = np.argsort(key)
        return key[order], column[order], factors.ravel()[entries[order]]


def _key(rows: Ints, effect_mw: Floats) -> Floats:
    """Ascends with the row, and within a row as the effect falls: one binary search then serves all rows."""
    return np.asarray(_KEY_SPAN * rows - np.log(np.clip(effect_mw, 1e-30, 1e30)))


def _blocks(rows: Ints) -> list[Ints]:
    return np.split(rows, range(_BLOCK, len(rows), _BLOCK))
