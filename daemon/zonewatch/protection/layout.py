"""Where the relays stand, and everything that meets their lines at the far bus.

An "end" is an element as seen from one bus: the from ends of all branches, their to ends and the generators, numbered
as the breakers are; then each way through a three-winding transformer, from one winding's bus to another's.

A line of sections in a row counts as one element between its two terminals. The sections of a tapped line stay apart.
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
from zonewatch.grid.paths import Paths
from zonewatch.grid.topology import Topology, process_topology
from zonewatch.protection.distance.elements import relay_shapes
from zonewatch.protection.rows import ArrayRows


class RelayStatus(IntEnum):
    OK = 0
    OPEN = 1
    DEAD = 2
    BYPASSED = 3
    NO_SOURCE = 4
    NO_BASE_KV = 5
    NO_BREAKER = 6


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
        self._lay_out_lines(impedances)
        self._join_sections_in_rows()
        self._lay_out_relays()

    def _lay_out_ends(self, impedances: Impedances) -> None:
        grid, branches = self.grid, self.grid.branches
        count, f, t = len(branches), branches.from_bus, branches.to_bus
        self._legs = into, out_of = three_winding_pairs(grid)
        rows, z, y = np.arange(count), impedances.branch_z1, impedances.generator_y1
        no_generator = np.zeros(len(y), dtype=bool)
        self._feeds = y != 0
        self.end_bus = np.concatenate([f, t, grid.generators.bus, f[into]])
        self.section_far_bus = np.concatenate([t, f, grid.generators.bus, f[out_of]])
        self._far = self.section_far_bus.copy()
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

    def _lay_out_lines(self, impedances: Impedances) -> None:
        grid, lines, count = self.grid, self.grid.lines, len(self.grid.branches)
        others = np.zeros(len(self.z) - 2 * count, dtype=bool)
        self.has_sections = not lines.is_plain.all()
        self.is_section: Bools = np.concatenate([~lines.is_plain, ~lines.is_plain, others])
        self.is_tapped: Bools = np.concatenate([lines.is_tapped, lines.is_tapped, others])
        self.length, self.length0, self.longest = self.z.copy(), np.zeros_like(self.z), self.z.copy()
        """Per end, in the normal topology: Z1 and Z0 to the nearest other terminal, and Z1 to the furthest point."""
        self.length0[: 2 * count] = np.tile(impedances.branch_z0, 2)
        self.last_end = (np.arange(2 * count) + count) % max(2 * count, 1)
        """Per branch end, the end of that nearest terminal; on a radial feeder, the last before an open point."""
        self.normal_paths = (
            Paths(process_topology(grid, grid.breakers.normally_closed), impedances.branch_z1)
            if self.has_sections
            else None
        )
        ways = []
        if self.normal_paths is not None:
            for start in np.flatnonzero(lines.has_breaker & np.tile(~lines.is_plain, 2)).tolist():
                path = self.normal_paths.of(start)
                self.length[start], self.longest[start] = path.nearest.z, path.furthest.z
                is_open_point = path.nearest.is_open and not path.nearest.to_breaker and path.nearest.before >= 0
                self.last_end[start] = path.nearest.end if is_open_point else path.nearest.far_end
                ways += [(start, leg.end) for leg in path.way_to(path.nearest)]
        self.way_start, self.way_end = np.array(ways, dtype=np.intp).reshape(-1, 2).T
        """The sections on the way from each terminal to the nearest other, in order."""
        self.length0[self.way_start] = 0
        np.add.at(self.length0, self.way_start, impedances.branch_z0[self.branch[self.way_end]])

    def _join_sections_in_rows(self) -> None:
        in_row = ~self.is_tapped[self.way_start]
        start, end = self.way_start[in_row], self.way_end[in_row]
        self._row_start, self._row_end = start, end
        self.z[start], self._far[start] = self.length[start], self.end_bus[self.last_end[start]]
        self.terminal_bus = self.end_bus[: len(self.last_end)].copy()
        """Per branch end, the terminal behind it where sections are in a row, and otherwise its own bus."""
        self.terminal_bus[end] = self.end_bus[start]

    def _lay_out_relays(self) -> None:
        grid = self.grid
        self.line, self.at_from, self.own_end = grid.relay_branch, grid.relay_at_from, grid.relay_breaker
        self.far_end = self.last_end[self.own_end]
        self.has_breaker: Bools = grid.lines.has_breaker[self.own_end]
        """Per relay. One without a breaker stands at a tap, where only a table can have put it, and takes no part."""
        main, real = (grid.relays.main_1 != "").astype(np.intp), np.flatnonzero(self.has_breaker)
        self.mains_at = np.full((len(self.z), 1 + main.max(initial=0)), -1, dtype=np.intp)
        """[end, main - 1]: the relays there, or -1. It has one column where the grid has no Main 2."""
        self.mains_at[self.own_end[real], main[real]] = real
        self.relay_at = self.mains_at[:, 0]
        same_main = self.mains_at[self.far_end, main]
        self.opposite = np.where(same_main >= 0, same_main, self.relay_at[self.far_end])
        """The relay at the other end of each one's line (the nearest, on a tee), or -1: of the same main, if any."""
        self.bus, self.far_bus = self.end_bus[self.own_end], self.end_bus[self.far_end]
        self.kv, self.ohm, self.ka = grid.buses.base_kv[self.bus], base_ohm(grid)[self.bus], base_ka(grid)[self.bus]
        self.line_z1, self.line_z0 = self.length[self.own_end], self.length0[self.own_end]
        self.line_ohm = self.line_z1 * self.ohm
        """To the nearest other terminal, where `far_bus` is; on a radial feeder, to its furthest point."""
        self.longest_ohm = self.longest[self.own_end] * self.ohm
        self.on_tapped_line: Bools = self.is_tapped[self.own_end] & self.has_breaker
        self.shapes = relay_shapes(grid)

    def ends(self, topology: Topology) -> Ends:
        on = topology.branch_on & ~topology.branch_open_ended
        through = on[self._legs[0]] & on[self._legs[1]]
        ends = Ends(
            near=topology.bus_of[self.end_bus],
            far=topology.bus_of[self._far],
            on=np.concatenate([on, on, topology.generator_on & self._feeds, through]),
        )
        if len(start := self._row_start):
            whole = ~np.isin(start, self._parted(topology)) & (ends.near[start] != ends.far[start])
            ends.on[self._row_end] = False
            ends.on[start] = whole & topology.bus_live[self.end_bus[start]]
        return ends

    def carrying(self, topology: Topology) -> Bools:
        """Per branch: it is in service, and so are all sections in a row with it."""
        on = topology.branch_on & ~topology.branch_open_ended
        if len(self._row_start):
            on[self.branch[self._row_end[np.isin(self._row_start, self._parted(topology))]]] = False
        return np.asarray(on)

    def _parted(self, topology: Topology) -> Ints:
        """The terminals of those lines of sections in a row that are open anywhere."""
        start, end, bus_of = self._row_start, self._row_end, topology.bus_of
        is_open = (~topology.branch_closed | topology.branch_open_ended)[self.branch[end]]
        gap = (end != start) & (bus_of[self.end_bus[end]] != bus_of[np.roll(self.section_far_bus[end], 1)])
        return np.asarray(start[is_open | gap])

    def status(self, topology: Topology, ends: Ends) -> Ints:
        """Each relay's status, as far as the topology tells. Whether a relay has a source takes a fault calculation.

        On a tapped line, `tapped_status` has the last word.
        """
        status = np.where(np.isnan(self.ohm), RelayStatus.NO_BASE_KV, RelayStatus.OK)
        off = np.flatnonzero(~ends.on[self.own_end])
        line = self.line[off]
        is_open = ~topology.branch_closed[line] | topology.branch_open_ended[line]
        if len(self._row_start):
            is_open |= np.isin(self.own_end[off], self._parted(topology))
        status[off] = np.where(
            is_open,
            RelayStatus.OPEN,
            np.where(topology.bus_live[self.bus[off]], RelayStatus.BYPASSED, RelayStatus.DEAD),
        )
        status[~self.has_breaker] = RelayStatus.NO_BREAKER
        return status

    def tapped_status(self, paths: Paths, relay: int) -> RelayStatus:
        topology, start, line = paths.topology, int(self.own_end[relay]), self.line[relay]
        path, bus = paths.of(start), topology.bus_of[self.bus[relay]]
        if not topology.closed[start] or (topology.branch_open_ended[line] and _is_bare(topology, bus)):
            return RelayStatus.OPEN
        if all(leg.is_open for leg in path.terminals) and not self._is_feeder(start):
            return RelayStatus.OPEN
        if not topology.bus_live[bus]:
            return RelayStatus.DEAD
        if topology.branch_closed[line] and not topology.branch_on[line]:
            return RelayStatus.BYPASSED
        return RelayStatus.NO_BASE_KV if np.isnan(self.ohm[relay]) else RelayStatus.OK

    def _is_feeder(self, start: int) -> bool:
        """Whether the line normally works with no other terminal closed: it has none, or it feeds something itself."""
        assert self.normal_paths is not None
        path, grid, bus_of = self.normal_paths.of(start), self.grid, self.normal_paths.topology.bus_of
        if not all(leg.is_open for leg in path.terminals):
            return False
        fed = bus_of[np.append(grid.loads.bus, self.end_bus[~self.is_section])]
        return not path.terminals or bool(np.isin([leg.far_bus for leg in path.legs if not leg.is_open], fed).any())

    def sections(self, relay: int) -> list[int]:
        """The branches of the relay's line in the normal topology, from its own outwards."""
        if self.normal_paths is None or not self.has_breaker[relay]:
            return [int(self.line[relay])]
        return [int(self.branch[leg.end]) for leg in self.normal_paths.of(int(self.own_end[relay])).legs]

    def terminals(self, relay: int) -> list[int]:
        """The other ends of its line that have breakers, nearest first."""
        if not self.has_breaker[relay]:
            return []
        if self.normal_paths is None:
            return [int(self.far_end[relay])]
        return [leg.far_end for leg in self.normal_paths.of(int(self.own_end[relay])).terminals]

    def name(self, end: int) -> str:
        """The id of an end's branch, three-winding transformer or generator."""
        branches, branch = self.grid.branches, self.branch[end]
        if branch < 0:
            return str(self.grid.breakers.id[end])
        return str(branches.transformer[branch] or branches.id[branch])


def _is_bare(topology: Topology, bus: int) -> bool:
    """Whether one branch ends at the bus, and nothing feeds it."""
    on = topology.branch_on
    ends = np.count_nonzero(topology.from_bus[on] == bus) + np.count_nonzero(topology.to_bus[on] == bus)
    return ends == 1 and bus not in topology.generator_bus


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
