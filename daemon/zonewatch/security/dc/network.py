"""The DC model of one topology, with its power transfer (PTDF) and line outage (LODF) distribution factors.

As in MATPOWER's makeBdc: a branch carries P = b (theta_from - theta_to - shift), with b = 1 / (x tap). Angles are kept
in radians times the base MVA, so that powers come out in MW. Each island's reference is tied to ground, where it lets
out the mismatch; so the matrix keeps its size, and a change of reference is a small change to it like any other.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from scipy.sparse import coo_array

from zonewatch.caching import cached_property
from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.grid.bridges import Bridges, find_bridges
from zonewatch.grid.factors import Factors, Update
from zonewatch.grid.model import Grid
from zonewatch.grid.topology import Topology

MIN_REACTANCE_PU = 1e-6
"""Stands in for the reactance of a branch that has only resistance."""
SINGULAR = 1e-10
"""Where less than this share of a transfer across a branch takes other paths, their reactances cancel."""
GROUND_PU = 100.0
_REMEMBERED_ANGLES = 6_000_000


class DcNetwork:
    """The factored susceptance matrix B of one topology. It never changes once made."""

    def __init__(self, topology: Topology, base: DcNetwork | None = None) -> None:
        """With a `base`, its factors are reused where the difference is small."""
        self.topology = topology
        self.susceptance_pu: Floats = topology.branch_on * series_susceptance_pu(topology.grid)
        self._ground_pu: Floats = np.where(topology.bus_on, 0.0, 1.0)
        self._ground_pu[topology.reference_bus] = GROUND_PU
        factored = base.factored if base else None
        update = factored.inverse.base.update_by(*self._difference(factored)) if factored else None
        self._factored = factored if update else None
        self.inverse: Update = update or self._factor()

    @property
    def factored(self) -> DcNetwork:
        """The network whose factors this one uses: itself, unless it is an update."""
        return self._factored or self

    def _factor(self) -> Update:
        size = len(self.topology.bus_of)
        rows, columns, values = self._terms(np.flatnonzero(self.topology.branch_on), np.arange(size))
        unchanged = np.zeros((0, size))
        return Update(Factors(coo_array((values, (rows, columns)), shape=(size, size))), unchanged, unchanged)

    def _terms(self, branches: Ints, buses: Ints) -> tuple[Ints, Ints, Floats]:
        """The matrix entries (rows, columns, values) of these branches and of these buses' ties to ground."""
        i, j, b = self.topology.from_bus[branches], self.topology.to_bus[branches], self.susceptance_pu[branches]
        values = np.concatenate([b, b, -b, -b, self._ground_pu[buses]])
        return np.concatenate([i, j, i, j, buses]), np.concatenate([i, j, j, i, buses]), values

    def _difference(self, other: DcNetwork) -> tuple[Ints, Ints, Floats]:
        changed = np.flatnonzero(self.differs_from(other)), np.flatnonzero(self._ground_pu != other._ground_pu)
        new, old = self._terms(*changed), other._terms(*changed)
        return np.append(new[0], old[0]), np.append(new[1], old[1]), np.append(new[2], -old[2])

    def differs_from(self, other: DcNetwork) -> Bools:
        """Branches that are in one network only, or that end at other buses there."""
        now, then = self.topology, other.topology
        moved = (now.from_bus != then.from_bus) | (now.to_bus != then.to_bus)
        return np.asarray((now.branch_on != then.branch_on) | (now.branch_on & moved))

    @cached_property
    def bridges(self) -> Bridges:
        return find_bridges(self.topology)

    @cached_property
    def shift_mw(self) -> Floats:
        """Per branch, the flow that its phase shift drives while its two angles are equal."""
        grid = self.topology.grid
        return np.asarray(-self.susceptance_pu * np.radians(grid.branches.shift_deg) * grid.base_mva)

    def leaving(self, flow_mw: Floats) -> Floats:
        """Per electrical bus, the net power that these branch flows take out of it."""
        topology, size = self.topology, len(self.topology.bus_of)
        leaving = np.bincount(topology.from_bus, flow_mw, size) - np.bincount(topology.to_bus, flow_mw, size)
        return np.asarray(leaving, dtype=np.float64)

    def across(self, angles: Floats, rows: Ints | slice = slice(None)) -> Floats:
        """The flows that angles (along the last axis) drive through these branches."""
        from_bus, to_bus = self.topology.from_bus[rows], self.topology.to_bus[rows]
        flows = angles.take(from_bus, axis=-1)
        flows -= angles.take(to_bus, axis=-1)
        flows *= self.susceptance_pu[rows]
        return flows

    def transfer_angles(self, source: Ints, sink: Ints) -> Floats:
        """One row of angles for each 1 MW from a source to a sink. A sink of -1 is the island's reference."""
        factored, left, right = self.factored._transfer, self.inverse.left, self.inverse.right
        angles = np.dot((right[:, sink] * (sink >= 0) - right[:, source]).T, left)
        for row, *ends in zip(angles, source.tolist(), sink.tolist(), strict=True):
            row += factored(*ends)
        return np.asarray(angles)

    @cached_property
    def _transfer(self) -> Callable[[int, int], Floats]:
        """A cache of solved transfers, since successive topologies ask for the same few."""
        return lru_cache(_REMEMBERED_ANGLES // len(self._ground_pu))(partial(_solve_transfer, self.inverse.base))

    def ptdf(self, rows: Ints) -> Floats:
        """PTDF[branch, model bus]: the flow for 1 MW fed in at the bus and taken out at its island's reference."""
        topology = self.topology
        angles = self.transfer_angles(topology.from_bus[rows], topology.to_bus[rows])
        return np.asarray(angles.take(topology.bus_of, axis=1) * self.susceptance_pu[rows, None])

    def lodf(self, outaged: Ints) -> Floats:
        """LODF[branch, outage]: the share of the lost flow that each branch takes up, PTDF_lk / (1 - PTDF_kk).

        PTDF_lk is for a transfer between the ends of k. A bridge, a tie or an open branch has a column of NaN.
        """
        topology, each = self.topology, np.arange(len(outaged))
        transfer = self.across(self.transfer_angles(topology.from_bus[outaged], topology.to_bus[outaged]))
        elsewhere = 1 - transfer[each, outaged]
        defined = topology.branch_on[outaged] & ~self.bridges.is_bridge[outaged] & (np.abs(elsewhere) > SINGULAR)
        transfer[each, outaged] = -elsewhere
        return np.asarray(transfer.T / np.where(defined, elsewhere, np.nan))


@lru_cache(maxsize=4)
def series_susceptance_pu(grid: Grid) -> Floats:
    """Per branch, whether or not it is in service."""
    return np.asarray(1 / (np.where(grid.branches.x_pu == 0, MIN_REACTANCE_PU, grid.branches.x_pu) * grid.branches.tap))


def _solve_transfer(factors: Factors, source: int, sink: int) -> Floats:
    injected = np.zeros(factors.matrix.shape[0])
    injected[source] = 1.0
    injected[sink] -= sink >= 0
    return factors.solve(injected)
