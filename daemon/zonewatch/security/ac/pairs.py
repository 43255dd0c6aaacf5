"""The pruned N-2 sweep: which pairs of branches are worth solving.

With L the LODFs and f the flows, the loss of a and b together leaves

    f_m + L_ma t_a + L_mb t_b,      t_a = (f_a + L_ab f_b) / (1 - L_ab L_ba),      t_b likewise.

A pair is kept if it overloads a branch by more than either outage does alone, if it splits the grid, or if one of the
two takes over much of the other's flow: then the LODFs, which cannot see voltage, are not trusted to clear it.
For most pairs t is f to within a bound, and only the few branches that both outages load need be looked at.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from zonewatch.caching import cached_property
from zonewatch.grid.arrays import Floats, Ints
from zonewatch.grid.snapshot import Snapshot
from zonewatch.parallel import IN_PROCESS, Runner
from zonewatch.security.ac.options import AcOptions
from zonewatch.security.dc.flow import dc_flow
from zonewatch.security.dc.network import SINGULAR
from zonewatch.security.limits import branch_limits
from zonewatch.security.options import SecurityOptions
from zonewatch.security.outages import Contingency

_PIECE = 256
_SPLITS = 1e-7


@dataclass(frozen=True)
class DoubleOutages:
    kept: tuple[Contingency, ...]
    """Those that overload, worst first; then the others, by the power that they interrupt."""
    total: int
    suspect: int
    """How many of the total the pruning could not clear. Those beyond `max_pairs` are not in `kept`."""

    @property
    def note(self) -> str:
        text = f"N-2: of {self.total:,} pairs of branches, {self.suspect:,} could not be cleared by DC factors"
        if left_out := self.suspect - len(self.kept):
            return f"{text}; the worst {len(self.kept):,} were solved and {left_out:,} were NOT (see --max-pairs)"
        return f"{text} and were solved"


def find_pairs(
    snapshot: Snapshot, security: SecurityOptions, options: AcOptions, runner: Runner = IN_PROCESS
) -> DoubleOutages:
    """The double outages worth solving, among the branches that can go out alone without splitting the grid."""
    grid, network = snapshot.grid, dc_flow(snapshot).network
    rows = np.flatnonzero(snapshot.topology.branch_on & ~network.bridges.is_bridge & (grid.branches.transformer == ""))
    sweep = _Sweep(snapshot, rows, branch_limits(grid, security).emergency_mva, options)
    pieces = [range(start, min(start + _PIECE, len(rows))) for start in range(0, len(rows), _PIECE)]
    parts = runner.map(_sweep_piece, sweep, pieces)
    worst = _worst(np.concatenate([np.zeros((0, 4)), *(found for found, _ in parts)]), options.max_pairs)
    names, count = grid.branches.id, len(grid.branches)
    kept = tuple(
        Contingency(f"{names[a]} + {names[b]}", "listed", (a, a + count, b, b + count))
        for a, b in rows[worst[:, :2].astype(np.intp)].tolist()
    )
    return DoubleOutages(kept, len(rows) * (len(rows) - 1) // 2, sum(suspect for _, suspect in parts))


def _worst(found: Floats, max_pairs: int) -> Floats:
    """Rows are a, b, the worst new loading or 0, and the flow that is interrupted."""
    return found[np.lexsort((-np.round(found[:, 3], 6), -np.round(found[:, 2], 4)))[:max_pairs]]


@dataclass(frozen=True, eq=False)
class _Sweep:
    snapshot: Snapshot
    rows: Ints
    limit_mw: Floats
    options: AcOptions

    @cached_property
    def factors(self) -> _Lodfs:
        return _Lodfs(self)


class _Lodfs:
    """The LODFs of the sweep's rows on the monitored branches, with flows as shares of their limits."""

    def __init__(self, sweep: _Sweep) -> None:
        flow, topology, rows = dc_flow(sweep.snapshot), sweep.snapshot.topology, sweep.rows
        self._network, self._rows, self._options = flow.network, rows, sweep.options
        self._ends = topology.from_bus[rows], topology.to_bus[rows]
        monitored = np.flatnonzero(np.isfinite(sweep.limit_mw) & topology.branch_on)
        self._own_column = np.where(np.isin(rows, monitored), np.searchsorted(monitored, rows), len(monitored))
        self._flow_mw = flow.series_mw[rows]
        self._loading = np.append(flow.series_mw[monitored] / sweep.limit_mw[monitored], 0).astype(np.float32)
        self._elsewhere = np.empty(len(rows))
        self._table = np.zeros((len(rows), len(monitored) + 1), dtype=np.float32)
        self._max_added = np.zeros(len(monitored) + 1)
        for start in range(0, len(rows), _PIECE):
            block = np.arange(start, min(start + _PIECE, len(rows)))
            transfer = self._transfers(block)
            elsewhere = 1 - transfer[block - start, rows[block]]
            self._elsewhere[block] = elsewhere = np.where(np.abs(elsewhere) > SINGULAR, elsewhere, SINGULAR)
            self._table[block, :-1] = transfer[:, monitored] / elsewhere[:, None] / sweep.limit_mw[monitored]
            self._table[block, self._own_column[block]] = 0
            added = np.abs(self._table[block] * self._flow_mw[block, None]).max(axis=0)
            self._max_added = np.maximum(self._max_added, added)
        self._peak = np.maximum(self._table.max(axis=1), -self._table.min(axis=1))

    def _transfers(self, outages: Ints) -> Floats:
        return self._network.across(self._network.transfer_angles(self._ends[0][outages], self._ends[1][outages]))

    def suspects(self, outages: Ints) -> Floats:
        """As `_worst` takes them, for the pairs of each of these outages with a later one."""
        transfers = self._transfers(outages)[:, self._rows]
        return np.concatenate([self._partners(a, row) for a, row in zip(outages.tolist(), transfers, strict=True)])

    def _partners(self, a: int, transfer: Floats) -> Floats:
        f, susceptance = self._flow_mw, self._network.susceptance_pu[self._rows]
        b = np.arange(a + 1, len(f))
        # PTDFs over susceptances are symmetric, so one solve gives both L_ba and L_ab.
        l_ba = transfer[b] / self._elsewhere[a]
        l_ab = transfer[b] * susceptance[a] / susceptance[b] / self._elsewhere[b]
        splits = np.abs(1 - l_ab * l_ba) < _SPLITS
        apart = np.where(splits, np.inf, 1 - l_ab * l_ba)
        t_a, t_b = (f[a] + l_ab * f[b]) / apart, (f[b] + l_ba * f[a]) / apart
        half = self._options.resolution_pct / 200
        weak = np.abs(t_a - f[a]) * self._peak[a] + np.abs(t_b - f[b]) * self._peak[b] <= half
        added = self._table[a] * f[a]
        shared = (np.abs(added) >= half) & (np.abs(self._loading + added) + self._max_added + half >= 1)
        loading = np.zeros(len(b))
        for chosen, columns in ((weak, np.flatnonzero(shared)), (~weak, np.arange(len(added)))):
            at = np.flatnonzero(chosen & ~splits)
            loading[at] = self._new_loading(a, b[at], t_a[at], t_b[at], columns)
        coupled = np.maximum(np.abs(l_ab), np.abs(l_ba)) >= self._options.pair_coupling_pct / 100
        found = np.column_stack([np.full(len(b), a), b, loading, np.abs(f[a]) + np.abs(f[b])])
        return np.asarray(found[(loading > 0) | coupled | splits])

    def _new_loading(self, a: int, b: Ints, t_a: Floats, t_b: Floats, columns: Ints) -> Floats:
        """Per pair, the highest overload that neither outage comes near alone; 0 if there is none."""
        now, by_a = self._loading[columns], self._table[a, columns]
        by_b = self._table[b] if len(columns) == len(self._loading) else self._table[np.ix_(b, columns)]
        both = np.abs(now + by_a * t_a.astype(np.float32)[:, None] + by_b * t_b.astype(np.float32)[:, None])
        pair, at = np.nonzero(both > 1)
        alone = np.maximum(
            np.abs(now[at] + by_a[at] * self._flow_mw[a]), np.abs(now[at] + by_b[pair, at] * self._flow_mw[b[pair]])
        )
        new = both[pair, at] > alone + self._options.resolution_pct / 100
        new &= (columns[at] != self._own_column[a]) & (columns[at] != self._own_column[b[pair]])
        worst = np.zeros(len(b))
        np.maximum.at(worst, pair[new], both[pair, at][new])
        return worst


def _sweep_piece(sweep: _Sweep, piece: range) -> tuple[Floats, int]:
    found = sweep.factors.suspects(np.array(piece))
    return _worst(found, sweep.options.max_pairs), len(found)
