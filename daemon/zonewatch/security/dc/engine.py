"""DC contingency screening by PTDFs and LODFs: built once for a grid, and right for any snapshot of it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.grid.snapshot import Snapshot
from zonewatch.grid.topology import Topology
from zonewatch.inputs.errors import UnsolvedError
from zonewatch.security.dc.cuts import CutCache
from zonewatch.security.dc.flow import DcFlow, dc_flow
from zonewatch.security.dc.multiples import MultipleOutages
from zonewatch.security.dc.network import DcNetwork
from zonewatch.security.dc.scan import OverloadScanner, Pairs, joined_pairs
from zonewatch.security.dc.singles import Losses, SingleOutages
from zonewatch.security.dc.table import PtdfTable
from zonewatch.security.limits import TOLERANCE, Limits, branch_limits, exceeds
from zonewatch.security.losses import loss_between
from zonewatch.security.options import SecurityOptions
from zonewatch.security.outages import Outages, list_outages
from zonewatch.security.screening import Screening
from zonewatch.security.violations import BASE_CASE, Quantity, Violations

_MIN_RISE = 0.01
"""An outage is named as a branch's worst, while that stays within its limit, only if it adds this share of it."""
_MAX_AVOIDABLE_SOLVES = 100


@dataclass(frozen=True, eq=False)
class _Tally:
    """The status and the losses of each outage, filled in as they are screened."""

    islanding: Bools
    unsolved: Bools
    load_mw: Floats
    generation_mw: Floats

    def note(self, numbers: Ints, losses: Losses, rows: Ints | slice = slice(None)) -> None:
        self.islanding[numbers], self.load_mw[numbers] = losses.islanding[rows], losses.load_mw[rows]
        self.generation_mw[numbers] = losses.generation_mw[rows]


class DcEngine:
    """The incremental DC screening. The snapshot that it was built on decides its speed, never its results.

    Any thread may call it: what it remembers between calls is immutable and replaced whole.
    """

    def __init__(self, snapshot: Snapshot, options: SecurityOptions, pause: Callable[[], None] = lambda: None) -> None:
        self.options = options
        self.limits = branch_limits(snapshot.grid, options)
        pause()
        flow = dc_flow(snapshot)
        pause()
        singles = SingleOutages(flow.network)
        pause()
        self._table = PtdfTable(singles, flow, self._level_mw(flow, self.limits), pause)
        pause()
        self._recent: tuple[OverloadScanner, ...] = (OverloadScanner(self._table, flow.network),)
        self._slow_snapshot: Snapshot | None = None
        self._cuts = CutCache(snapshot.topology)

    def rebased(self, snapshot: Snapshot, pause: Callable[[], None] = lambda: None) -> DcEngine:
        """A new engine that is at its quickest near this snapshot.

        `pause` is called between the steps of the build, and may block while more urgent work runs.
        """
        engine = DcEngine(snapshot, self.options, pause)
        engine._cuts = self._cuts
        engine._table.inverse_blocks(self._cuts.remembered(), pause)
        return engine

    def is_stale(self, snapshot: Snapshot) -> bool:
        """Whether to rebase on a snapshot that was just screened: much has been switched, or flows have moved."""
        scanner = self._scanner(snapshot.topology)
        grown = scanner.network.inverse.rank >= self.options.rebuild_rank
        return grown or scanner.table is not self._table or snapshot is self._slow_snapshot

    def flow(self, snapshot: Snapshot) -> DcFlow:
        return dc_flow(snapshot, self._scanner(snapshot.topology).network)

    def singles(self, topology: Topology) -> SingleOutages:
        return self._scanner(topology).singles

    def screen(self, snapshot: Snapshot, outages: Outages | None = None, limits: Limits | None = None) -> Screening:
        """Screen these outages, or those that the options ask for. Raises UnsolvedError if the grid has no DC flow."""
        outages = list_outages(snapshot, self.options) if outages is None else outages
        limits = limits or self.limits
        scanner = self._scanner(snapshot.topology)
        flow = dc_flow(snapshot, scanner.network)
        level_mw, count = self._level_mw(flow, limits), len(outages)
        tally = _Tally(*np.zeros((2, count), dtype=bool), *np.zeros((2, count)))
        parts = [self._singles(scanner, flow, outages, level_mw, tally)]
        parts += self._irregular(scanner, flow, outages, level_mw, tally)
        found = branch, contingency, value = joined_pairs(parts)
        over = np.flatnonzero(exceeds(value, limits.emergency_mva[branch]))
        shown_mw = np.where(_joined(snapshot.topology), np.nan, flow.series_mw)
        return Screening(
            method="dc",
            snapshot=snapshot,
            outages=outages,
            limits=limits,
            flow_mw=shown_mw,
            loading_pct=100 * np.abs(shown_mw) / np.where(np.isfinite(limits.normal_mva), limits.normal_mva, np.nan),
            base=_standing(flow, limits.normal_mva, exceeds(flow.series_mw, limits.normal_mva)),
            after=_overloads(contingency[over], branch[over], value[over], limits.emergency_mva),
            islanding=tally.islanding,
            unsolved=tally.unsolved,
            lost_load_mw=tally.load_mw,
            lost_generation_mw=tally.generation_mw,
            watched=self._watched(flow, limits, found),
            notes=flow.notes,
        )

    def _scanner(self, topology: Topology) -> OverloadScanner:
        recent = self._recent
        for scanner in recent:
            if np.array_equal(scanner.network.topology.closed, topology.closed):
                return scanner
        base = self._table.singles.network
        network, table = DcNetwork(topology, base), self._table
        if network.factored is not base:
            flow = dc_flow(Snapshot.normal(topology.grid).with_closed(topology.closed), network)
            table = PtdfTable(SingleOutages(network), flow, self._level_mw(flow, self.limits))
        scanner = OverloadScanner(table, network)
        self._recent = (scanner, recent[0])
        return scanner

    def _level_mw(self, flow: DcFlow, limits: Limits) -> Floats:
        """Per branch, the flow above which an outage is of interest."""
        limit = limits.emergency_mva
        raised = np.maximum(self.options.watch_pct / 100 * limit, np.abs(flow.series_mw) + _MIN_RISE * limit)
        return np.asarray(np.minimum(raised, limit * (1 + TOLERANCE)))

    def _singles(
        self, scanner: OverloadScanner, flow: DcFlow, outages: Outages, level_mw: Floats, tally: _Tally
    ) -> Pairs:
        singles = scanner.singles
        number = singles.numbers(outages)
        columns = np.flatnonzero(number >= 0)
        tally.note(number[columns], singles.losses(flow), columns)
        tally.unsolved[number[scanner.singular & (number >= 0)]] = True
        size_mw = singles.lost_flow_mw(flow) / np.where(scanner.singular, 1.0, scanner.detour)
        wanted = (number >= 0) & ~scanner.singular
        (branch, column, value), solves = scanner.scan(flow.series_mw, size_mw, level_mw, wanted)
        if solves > _MAX_AVOIDABLE_SOLVES:
            self._slow_snapshot = flow.snapshot
        return branch, number[column], value

    def _irregular(
        self, scanner: OverloadScanner, flow: DcFlow, outages: Outages, level_mw: Floats, tally: _Tally
    ) -> list[Pairs]:
        """Screen ties and multiple outages: by compensation where they are local, and otherwise by a new flow."""
        if not (numbers := outages.irregular):
            return []
        cuts = self._cuts.of(flow.snapshot.topology, [outages[number] for number in numbers])
        local = {number: cut for number, cut in zip(numbers, cuts, strict=True) if cut}
        parts, done = [], set()
        if local:
            multiples, own = MultipleOutages(scanner.table, flow, list(local.values())), np.array(list(local))
            tally.note(own, multiples.losses())
            branch, cut, value = multiples.pairs(level_mw)
            parts, done = [(branch, own[cut], value)], set(own[multiples.solved].tolist())
        return parts + [_solved_again(flow, outages, it, level_mw, tally) for it in numbers if it not in done]

    def _watched(self, flow: DcFlow, limits: Limits, found: Pairs) -> Violations:
        """Each branch's worst outage. One that is near its limit, and that no outage raises, gets its base flow."""
        (branch, contingency, value), limit_mw = found, limits.emergency_mva
        highest = np.zeros(len(limit_mw))
        np.maximum.at(highest, branch, value)
        top = np.flatnonzero(value >= (highest * (1 - TOLERANCE))[branch])
        worst = _overloads(contingency[top], branch[top], value[top], limit_mw).worst_per_element()
        near = (np.abs(flow.series_mw) > self.options.watch_pct / 100 * limit_mw) & (highest == 0)
        return Violations.joined([worst, _standing(flow, limit_mw, near)])


def screen_dc(snapshot: Snapshot, options: SecurityOptions, outages: Outages | None = None) -> Screening:
    return DcEngine(snapshot, options).screen(snapshot, outages)


def _joined(topology: Topology) -> Bools:
    """Closed ties. They lie inside an electrical bus, where the screening knows no flows."""
    return topology.grid.branches.is_tie & topology.branch_closed & topology.bus_live[topology.from_bus]


def _standing(flow: DcFlow, limit_mw: Floats, chosen: Bools) -> Violations:
    rows = np.flatnonzero(chosen)
    return _overloads(BASE_CASE, rows, np.abs(flow.series_mw[rows]), limit_mw)


def _overloads(contingency: Ints | int, branch: Ints, value: Floats, limit_mw: Floats) -> Violations:
    return Violations.of(contingency, branch, value, limit_mw[branch], Quantity.ACTIVE_POWER)


def _solved_again(flow: DcFlow, outages: Outages, number: int, level_mw: Floats, tally: _Tally) -> Pairs:
    """Screen one outage of any kind by a DC flow of the topology that it leaves."""
    after = outages[number].apply(flow.snapshot)
    loss = loss_between(flow.snapshot, after, flow.generation_mw)
    tally.islanding[number], tally.load_mw[number] = loss.islanding, loss.load_mw
    tally.generation_mw[number] = loss.generation_mw
    try:
        value = np.abs(dc_flow(after, DcNetwork(after.topology, flow.network)).series_mw)
    except UnsolvedError:
        tally.unsolved[number], value = True, np.zeros(len(level_mw))
    rows = np.flatnonzero(value > level_mw)
    return rows, np.full(len(rows), number), value[rows]
