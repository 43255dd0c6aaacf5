"""The flows after many outages of several elements each, by compensation (Alsac, Stott and Tinney, 1983).

A cut adds D to the matrix at a few nodes N, and leaves the powers r unbalanced there. The intact network behaves alike
if it is fed w = (I + D Z_NN)^-1 r at those nodes, with Z its inverse. So each outage is one small system, and one
column of a solve that they all share.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csc_array

from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.security.dc.blocks import BLOCK
from zonewatch.security.dc.cuts import NEW_BUS, Cut
from zonewatch.security.dc.flow import DcFlow
from zonewatch.security.dc.network import series_susceptance_pu
from zonewatch.security.dc.scan import Pairs, joined_pairs
from zonewatch.security.dc.singles import Losses
from zonewatch.security.dc.table import PtdfTable

_MAX_CONDITION = 1e9


class MultipleOutages:
    """The DC flows after a list of cuts. The nodes of all cuts are numbered through, one cut after another."""

    def __init__(self, table: PtdfTable, flow: DcFlow, cuts: list[Cut]) -> None:
        self._table, self._flow, self._cuts = table, flow, cuts
        self._bus = np.array([bus for cut in cuts for bus in cut.buses], dtype=np.intp)
        sizes = np.array([len(cut.buses) for cut in cuts])
        self._start = np.append(0, np.cumsum(sizes))
        self._susceptance_pu = series_susceptance_pu(flow.snapshot.grid)
        self._powers_mw = self._powers()
        owner, rows = _stacked([cut.unbalanced for cut in cuts])
        node, power, sign = rows.T
        unbalanced_mw = np.zeros(len(self._bus))
        np.add.at(unbalanced_mw, self._start[owner] + node, sign * self._powers_mw[power])
        self._fed_mw, self._turn = np.zeros((2, len(self._bus)))
        self.solved: Bools = np.ones(len(cuts), dtype=bool)
        """Per cut. False where its system is too near to singular to be trusted."""
        blocks = table.inverse_blocks([cut.buses for cut in cuts])
        for size in np.unique(sizes[sizes > 0]):
            alike = np.flatnonzero(sizes == size)
            self._compensate(alike, np.array([blocks[each] for each in alike]), unbalanced_mw)

    def losses(self) -> Losses:
        snapshot, cuts = self._flow.snapshot, self._cuts
        demand_mw = np.maximum(snapshot.p_mw.loads, 0.0) * snapshot.topology.load_on
        return Losses(
            np.array([cut.islanding for cut in cuts]),
            _sums([cut.lost_loads for cut in cuts], demand_mw),
            _sums([cut.lost_generators for cut in cuts], self._flow.generation_mw),
        )

    def pairs(self, level_mw: Floats) -> Pairs:
        """The branches that would pass their level after each solved cut."""
        branch, cut, value = joined_pairs([self._moved(level_mw), *self._others(level_mw)])
        keep = self.solved[cut]
        return branch[keep], cut[keep], value[keep]

    def _powers(self) -> Floats:
        """The powers that `Cut.unbalanced` indexes. A branch inside a bus gets its flow were that bus to split."""
        flow, snapshot, grid = self._flow, self._flow.snapshot, self._flow.snapshot.grid
        shift_mw = -self._susceptance_pu * np.radians(grid.branches.shift_deg) * grid.base_mva
        branches = np.where(snapshot.topology.branch_on, flow.series_mw, shift_mw)
        buses = np.bincount(grid.generators.bus, flow.generation_mw, len(grid.buses)) - flow.demand_mw
        return np.concatenate([branches, buses, flow.generation_mw, snapshot.p_mw.loads * snapshot.topology.load_on])

    def _compensate(self, cuts: Ints, z: Floats, unbalanced_mw: Floats) -> None:
        """For cuts of one size: what to feed in at their nodes, and how far that turns the angles there."""
        inverse, unit = self._flow.network.inverse, np.eye(z.shape[1])
        nodes = self._start[cuts, None] + np.arange(len(unit))
        bus = self._bus[nodes]
        is_new = bus == NEW_BUS
        z = z - inverse.left[:, bus].transpose(1, 2, 0) @ inverse.right[:, bus].transpose(1, 0, 2)
        z = np.where(is_new[:, :, None] | is_new[:, None, :], unit, z)
        system = unit + np.array([self._cuts[each].change_pu for each in cuts]) @ z
        sizes = np.linalg.svd(system, compute_uv=False)
        self.solved[cuts] = sizes[:, -1] * _MAX_CONDITION > np.maximum(sizes[:, 0], 1.0)
        system[~self.solved[cuts]] = unit
        fed_mw = np.linalg.solve(system, unbalanced_mw[nodes, None])
        self._fed_mw[nodes], self._turn[nodes] = fed_mw[..., 0] * ~is_new, (z @ fed_mw)[..., 0]

    def _moved(self, level_mw: Floats) -> Pairs:
        cut, rows = _stacked([cut.moved for cut in self._cuts])
        branch, i, j = rows.T
        turn = self._turn[self._start[cut] + i] - self._turn[self._start[cut] + j]
        value = np.abs(self._powers_mw[branch] + self._susceptance_pu[branch] * turn)
        over = value > level_mw[branch]
        return branch[over], cut[over], value[over]

    def _others(self, level_mw: Floats) -> Iterator[Pairs]:
        network, solver, count = self._flow.network, self._table.solver, len(self._cuts)
        topology = network.topology
        rows = np.flatnonzero(topology.branch_on & np.isfinite(level_mw))
        if not len(rows):
            return
        fed = csc_array((self._fed_mw, np.maximum(self._bus, 0), self._start), shape=(len(topology.bus_of), count))
        to_flows = solver.differences(topology.from_bus[rows], topology.to_bus[rows], network.susceptance_pu[rows])
        # The flows before the outage, less the low-rank term of the switching, in one product.
        u = np.vstack([self._flow.series_mw[rows], -network.across(network.inverse.left, rows)]).T
        v = np.vstack([np.ones(count), network.inverse.right @ fed])
        row_of = np.full(len(level_mw), -1)
        row_of[rows] = np.arange(len(rows))
        for first in range(0, count, BLOCK):
            block = slice(first, first + BLOCK)
            value = to_flows @ solver.solve(fed[:, block])
            value += u @ v[:, block]
            cut, changed = _stacked([cut.changed for cut in self._cuts[block]])
            monitored = row_of[changed] >= 0
            value[row_of[changed[monitored]], cut[monitored]] = 0.0
            over = np.flatnonzero(np.abs(value, out=value) > level_mw[rows, None])
            row, cut = np.divmod(over, value.shape[1])
            yield rows[row], first + cut, value.ravel()[over]


def _stacked(parts: list[Ints]) -> tuple[Ints, Ints]:
    """The part that each row is from, and all the rows."""
    return np.repeat(np.arange(len(parts)), [len(part) for part in parts]), np.concatenate(parts)


def _sums(parts: list[Ints], values: Floats) -> Floats:
    owner, rows = _stacked(parts)
    return np.bincount(owner, values[rows], len(parts)).astype(np.float64)
