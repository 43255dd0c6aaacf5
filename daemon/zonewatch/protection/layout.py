"""Where the relays stand, and everything that meets their lines at the far bus.

An "end" is an element as seen from one bus: the from ends of all branches, their to ends and the generators, numbered
as the breakers are; then each way through a three-winding transformer, from one winding's bus to another's.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from zonewatch.faults.impedances import Impedances, base_ka, base_ohm
from zonewatch.faults.network import three_winding_pairs
from zonewatch.grid.arrays import Bools, Complexes, Ints
from zonewatch.grid.graphs import components
from zonewatch.grid.model import Grid
from zonewatch.grid.topology import Topology
from zonewatch.protection.distance.elements import relay_shapes
from zonewatch.protection.rows import ArrayRows


class RelayStatus(IntEnum):
    OK = 0
    OPEN = 1
    DEAD = 2
    BYPASSED = 3
    NO_SOURCE = 4
    NO_BASE_KV = 5


@dataclass(frozen=True, eq=False)
class Ends(ArrayRows):
    """The buses of each end in one topology, and whether it is in service."""

    near: Ints
    far: Ints
    """Electrical buses. A generator's far bus is its near one."""
    on: Bools


class RelayLayout:
    """The numbering of ends and relays, with their impedances: all that no switching changes."""

    def __init__(self, grid: Grid, impedances: Impedances) -> None:
        self.grid = grid
        self._lay_out_ends(impedances)
        self._lay_out_relays(impedances)

    def _lay_out_ends(self, impedances: Impedances) -> None:
        grid, branches = self.grid, self.grid.branches
        count, f, t = len(branches), branches.from_bus, branches.to_bus
        self._legs = into, out_of = three_winding_pairs(grid)
        rows, z, y = np.arange(count), impedances.branch_z1, impedances.generator_y1
        no_generator = np.zeros(len(y), dtype=bool)
        self._feeds = y != 0
        self._near = np.concatenate([f, t, grid.generators.bus, f[into]])
        self._far = np.concatenate([t, f, grid.generators.bus, f[out_of]])
        self.branch = np.concatenate([rows, rows, np.full(len(y), -1), out_of])
        self.z: Complexes = np.concatenate(
            [z, z, 1 / np.where(self._feeds, y, 1), z[into] + z[out_of]], dtype=np.complex128
        )
        self.is_line = np.concatenate([branches.is_line, branches.is_line, no_generator, np.zeros(len(into), bool)])
        self.is_generator = self.branch < 0
        self.is_transformer = ~self.is_line & ~self.is_generator & (grid.buses.kind[self._far] != "star")
        """Whether the far bus is the far side of a transformer. A star point is not."""
        self.feeder = np.concatenate([np.arange(2 * count + len(y)), into])
        """The end that carries this one's current at the near bus: itself, or the leg that leads in."""

    def _lay_out_relays(self, impedances: Impedances) -> None:
        grid, count = self.grid, len(self.grid.branches)
        self.line, self.at_from, self.own_end = grid.relay_branch, grid.relay_at_from, grid.relay_breaker
        self.far_end = np.where(self.at_from, self.own_end + count, self.own_end - count)
        self.has_breaker: Bools = grid.lines.has_breaker[self.own_end]
        """Per relay. One without a breaker stands at a tap, where only a table can have put it, and takes no part."""
        main, real = (grid.relays.main_1 != "").astype(np.intp), np.flatnonzero(self.has_breaker)
        self.mains_at = np.full((len(self.z), 1 + main.max(initial=0)), -1, dtype=np.intp)
        """[end, main - 1]: the relays there, or -1. It has one column where the grid has no Main 2."""
        self.mains_at[self.own_end[real], main[real]] = real
        self.relay_at = self.mains_at[:, 0]
        same_main = self.mains_at[self.far_end, main]
        self.opposite = np.where(same_main >= 0, same_main, self.relay_at[self.far_end])
        """The relay at the other end of each one's line, or -1: of the same main, where there is one."""
        self.bus, self.far_bus = self._near[self.own_end], self._far[self.own_end]
        self.kv, self.ohm, self.ka = grid.buses.base_kv[self.bus], base_ohm(grid)[self.bus], base_ka(grid)[self.bus]
        self.line_z1, self.line_z0 = impedances.branch_z1[self.line], impedances.branch_z0[self.line]
        self.line_ohm = self.line_z1 * self.ohm
        self.shapes = relay_shapes(grid)

    def ends(self, topology: Topology) -> Ends:
        on = topology.branch_on & ~topology.branch_open_ended
        through = on[self._legs[0]] & on[self._legs[1]]
        return Ends(
            near=topology.bus_of[self._near],
            far=topology.bus_of[self._far],
            on=np.concatenate([on, on, topology.generator_on & self._feeds, through]),
        )

    def status(self, topology: Topology, ends: Ends) -> Ints:
        """Each relay's status, as far as the topology tells. Whether a relay has a source takes a fault calculation."""
        status = np.where(np.isnan(self.ohm), RelayStatus.NO_BASE_KV, RelayStatus.OK)
        off = np.flatnonzero(~ends.on[self.own_end])
        line = self.line[off]
        is_open = ~topology.branch_closed[line] | topology.branch_open_ended[line]
        status[off] = np.where(
            is_open,
            RelayStatus.OPEN,
            np.where(topology.bus_live[self.bus[off]], RelayStatus.BYPASSED, RelayStatus.DEAD),
        )
        return status

    def name(self, end: int) -> str:
        """The id of an end's branch, three-winding transformer or generator."""
        branches, branch = self.grid.branches, self.branch[end]
        if branch < 0:
            return str(self.grid.breakers.id[end])
        return str(branches.transformer[branch] or branches.id[branch])


def star_delta_sides(grid: Grid) -> Bools:
    """Two colours for the buses, which change across each transformer that shifts by an odd multiple of 30 degrees."""
    branches, size = grid.branches, len(grid.buses)
    turned = [np.isin(winding, ["D", "Z", "ZN"]) for winding in (branches.winding_from, branches.winding_to)]
    odd = (turned[0] != turned[1]) & ~branches.is_line
    a = np.concatenate([branches.from_bus, grid.switches.from_bus])
    b = np.concatenate([branches.to_bus + size * odd, grid.switches.to_bus])
    ends = np.append(a, a + size), np.append(b, (b + size) % (2 * size))
    part = components(2 * size, *ends)
    return np.asarray(part[:size] > part[size:])
