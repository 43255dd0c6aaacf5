"""A sparse table of the PTDFs T of one topology that can matter, with a bound on all the others.

The effect of outage c on branch l is |T[l, c]| times the outage's size at the time of building. A branch keeps the
factors whose effect is more than a fraction of its headroom, largest first, and the largest effect that it dropped.
If no outage has since grown by more than a factor g, then no dropped pair can move the flow by more than g times that.
"""

from collections.abc import Callable

import numpy as np

from zonewatch.faults.inverse import entries_by_columns, inverse_entries
from zonewatch.grid.arrays import Floats, Ints, spans
from zonewatch.security.dc.blocks import BLOCK, BlockSolver, transfers
from zonewatch.security.dc.flow import DcFlow
from zonewatch.security.dc.network import SINGULAR
from zonewatch.security.dc.singles import SingleOutages

_KEPT_SHARE_OF_HEADROOM = 0.1
_MIN_HEADROOM_SHARE = 0.01
_MAX_ENTRIES = 12_000_000
_KEY_SPAN = 200.0
_SMALL_DETOUR = 1e-3
"""Below this, 1 - T_cc from entries of the inverse has lost too many digits, and is solved for."""
_MAX_COLUMNS = 200
_MAX_BLOCKS = 100_000


class PtdfTable:
    def __init__(
        self, singles: SingleOutages, flow: DcFlow, level_mw: Floats, pause: Callable[[], None] = lambda: None
    ) -> None:
        """`level_mw` is the flow of each branch above which an outage is of interest; infinite for none.

        `pause` is called between the blocks of the build, and never afterwards.
        """
        self.singles = singles
        self.solver = BlockSolver(singles.network.inverse.base.lu)
        self._blocks: dict[tuple[int, ...], Floats] = {}
        network, ones = singles.network, np.ones(len(singles.source))
        topology, size = network.topology, len(network.topology.bus_of)
        self.to_rows = transfers(size, topology.from_bus, topology.to_bus, network.susceptance_pu).T
        self.to_columns = transfers(size, singles.source, singles.sink, ones).T
        """These turn angles per bus into flows per branch, and into angles from each source to its sink."""
        self.has_limits = bool(np.isfinite(level_mw).any())
        self.self_ptdf = self._self_ptdfs(np.flatnonzero(singles.meshed & self.has_limits), pause)
        """Per column, T_cc of a meshed branch, and otherwise 0."""
        self.size_mw = self._sizes(flow)
        """Per column, the size that its effects were worked out for."""
        self._to_effects = self.solver.differences(singles.source, singles.sink, self.size_mw)
        self.dropped_mw = np.full(len(level_mw), np.inf)
        """Per branch, a bound on the effects that are not kept."""
        rows = np.flatnonzero(topology.branch_on & np.isfinite(level_mw))
        headroom = np.maximum(level_mw - np.abs(flow.series_mw), _MIN_HEADROOM_SHARE * level_mw)
        share = _MAX_ENTRIES * BLOCK // max(len(rows), 1)
        self.largest_mw = np.zeros(len(level_mw))
        """Per branch, its largest effect of all."""
        parts = []
        for block in _blocks(rows):
            pause()
            parts.append(self._entries(block, _KEPT_SHARE_OF_HEADROOM * headroom[block], share))
        self._key, self.column, self.factor = map(np.concatenate, zip(*parts, strict=True))
        self._start = np.searchsorted(self._key, _KEY_SPAN * (np.arange(len(level_mw)) - 0.5))

    def above(self, rows: Ints, effect_mw: Floats) -> tuple[Ints, Ints]:
        """How many entries of each row have at least this effect, and all those entries."""
        counts = np.searchsorted(self._key, _key(rows, effect_mw * (1 - 1e-6)), side="right") - self._start[rows]
        return counts, spans(self._start[rows], counts)

    def inverse_blocks(self, groups: list[tuple[int, ...]], pause: Callable[[], None] = lambda: None) -> list[Floats]:
        """The inverse at the rows and columns of each group of buses. They are remembered."""
        known = self._blocks if len(self._blocks) < _MAX_BLOCKS else {}
        if missing := [group for group in dict.fromkeys(groups) if group not in known]:
            pairs = [(a, b) for group in missing for a in group for b in group]
            i, j = np.maximum(np.array(pairs, dtype=np.intp), 0).reshape(-1, 2).T
            entries = np.split(self._inverse_at(i, j, pause), np.cumsum([len(group) ** 2 for group in missing])[:-1])
            known = known | {it: z.reshape(len(it), len(it)) for it, z in zip(missing, entries, strict=True)}
        self._blocks = known
        return [known[group] for group in groups]

    def _inverse_at(self, i: Ints, j: Ints, pause: Callable[[], None]) -> Floats:
        method = inverse_entries if len(np.unique(j)) > _MAX_COLUMNS else entries_by_columns
        return method(self.singles.network.inverse.base, i, j, pause).real

    def _angles(self, rows: Ints) -> Floats:
        """These branches' PTDFs per bus: by symmetry, the angles for a transfer of b between a branch's ends."""
        return self.solver.solve(self.to_rows[rows].T)

    def _self_ptdfs(self, rows: Ints, pause: Callable[[], None]) -> Floats:
        """Each branch's PTDF for a transfer between its own ends: T_cc = b (Z_ii + Z_jj - 2 Z_ij)."""
        singles = self.singles
        buses = np.arange(len(singles.network.topology.bus_of))
        i, j = singles.source[rows], singles.sink[rows]
        own = np.zeros(len(singles.source))
        if len(rows):
            entries = self._inverse_at(np.append(buses, i), np.append(buses, j), pause)
            diagonal, between = np.split(entries, [len(buses)])
            own[rows] = singles.network.susceptance_pu[rows] * (diagonal[i] + diagonal[j] - 2 * between)
        for block in _blocks(rows[np.abs(1 - own[rows]) < _SMALL_DETOUR]):
            pause()
            across = self.solver.differences(singles.source[block], singles.sink[block], np.ones(len(block)))
            own[block] = (across @ self._angles(block)).diagonal()
        return own

    def _sizes(self, flow: DcFlow) -> Floats:
        """Per column, the transfer in MW. A small one is raised towards the median, so that its growth stays small."""
        lost = np.abs(self.singles.lost_flow_mw(flow))
        typical = max(float(np.median(lost[lost > 0])), 1.0) if lost.any() else 1.0
        return np.asarray((lost + typical / 2) / np.maximum(np.abs(1 - self.self_ptdf), SINGULAR))

    def _entries(self, rows: Ints, min_mw: Floats, max_entries: int) -> tuple[Floats, Ints, Floats]:
        effect = self._to_effects @ self._angles(rows)
        effect[rows, np.arange(len(rows))] = 0.0
        negative, effect = np.signbit(effect), np.abs(effect, out=effect)
        while len(entries := np.flatnonzero(effect > min_mw)) > max_entries:
            min_mw = 2 * min_mw
        column, each = np.divmod(entries, max(len(rows), 1))
        kept_mw, effect[column, each] = effect[column, each], 0.0
        self.largest_mw[rows] = self.dropped_mw[rows] = effect.max(axis=0, initial=0.0)
        np.maximum.at(self.largest_mw, rows[each], kept_mw)
        key = _key(rows[each], kept_mw)
        factor = np.where(negative[column, each], -kept_mw, kept_mw) / self.size_mw[column]
        order = np.argsort(key)
        return key[order], column[order], factor[order]


def _key(rows: Ints, effect_mw: Floats) -> Floats:
    """A sort key that rises with the row, and within it as the effect falls: one binary search serves all rows."""
    return np.asarray(_KEY_SPAN * rows - np.log(np.clip(effect_mw, 1e-30, 1e30)))


def _blocks(rows: Ints) -> list[Ints]:
    return np.split(rows, range(BLOCK, len(rows), BLOCK))
