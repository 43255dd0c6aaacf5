"""The loss of one branch or generator, as a transfer of power through the intact network.

Column c is branch c, or after the branches a generator. The flows after it are P + T[:, c] size[c], where T[:, c] is
the PTDF from a source bus to a sink. For a branch with another path, T[:, c] / (1 - T_cc) is its LODF:

    a branch with another path   between its two ends                 P_c / (1 - T_cc)
    a bridge                     the far side's new reference (or its far end, if that side goes dead)
                                 to the old reference                 what it carried towards the far side
    a generator                  its bus to the reference             minus its output
    the reference generator      the next reference to the old one    its output
"""

from dataclasses import dataclass

import numpy as np

from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.security.dc.flow import DcFlow
from zonewatch.security.dc.network import DcNetwork
from zonewatch.security.losses import real_buses
from zonewatch.security.outages import Outages


@dataclass(frozen=True, eq=False)
class Losses:
    """What is cut off from the main part of its island, per column or per outage."""

    islanding: Bools
    load_mw: Floats
    generation_mw: Floats


class SingleOutages:
    """The source and sink of each single outage. A source of -1 moves no flow; a sink of -1 is the reference."""

    def __init__(self, network: DcNetwork) -> None:
        self.network = network
        topology, bridges = network.topology, network.bridges
        self.branch_count = len(topology.branch_on)
        self.meshed: Bools = topology.branch_on & ~bridges.is_bridge
        feeding = np.where(topology.generator_on, topology.generator_bus, -1)
        self.source: Ints = np.append(np.where(self.meshed, topology.from_bus, -1), feeding)
        self.sink: Ints = np.append(np.where(self.meshed, topology.to_bus, -1), np.full(len(feeding), -1))
        self._dead_start, self._dead_stop = np.zeros((2, len(self.source)), dtype=np.intp)
        sources = topology.source_order
        self._successor = np.full(len(self.source), -1)
        self._place_bridges(sources)
        self._place_references(sources)

    def _place_bridges(self, sources: Ints) -> None:
        bridges, source_buses = self.network.bridges, self.network.topology.generator_bus[sources]
        first = bridges.first_beyond(source_buses)
        dies = first < 0
        self.source[bridges.branch] = np.where(dies, bridges.far_bus, source_buses[first])
        self._dead_start[bridges.branch[dies]] = bridges.start[dies]
        self._dead_stop[bridges.branch[dies]] = bridges.stop[dies]
        whole = self.network.topology.island_size[self.network.topology.island[bridges.far_bus]]
        self._far_side_is_main = ~dies & (2 * (bridges.stop - bridges.start) > whole)
        self._successor[bridges.branch[self._far_side_is_main]] = sources[first[self._far_side_is_main]]

    def _place_references(self, sources: Ints) -> None:
        topology = self.network.topology
        spare = sources[sources != topology.reference_generator[topology.island[topology.generator_bus[sources]]]]
        islands, first = np.unique(topology.island[topology.generator_bus[spare]], return_index=True)
        columns = self.branch_count + topology.reference_generator
        self._successor[columns[islands]] = spare[first]
        self._only_source = self._successor[columns] < 0
        self.source[columns] = np.where(self._only_source, -1, topology.generator_bus[self._successor[columns]])
        self._dead_start[columns] = self.network.bridges.position[topology.reference_bus]
        self._dead_stop[columns] = self._dead_start[columns] + topology.island_size * self._only_source

    def lost_flow_mw(self, flow: DcFlow) -> Floats:
        """Per column, its size; a meshed branch's is yet to be divided by 1 - T_cc."""
        topology, bridges = self.network.topology, self.network.bridges
        size = np.append(flow.series_mw, -flow.generation_mw)
        size[bridges.branch[topology.from_bus[bridges.branch] == bridges.far_bus]] *= -1
        size[self.branch_count + topology.reference_generator] *= -1
        return size * (self.source >= 0)

    def pick_up(self, flow: DcFlow) -> tuple[Ints, Ints, Floats]:
        """The columns that unbalance their island, the generator that makes up for each, and its output then."""
        topology = self.network.topology
        columns = np.flatnonzero((self.source >= 0) & (self.sink < 0))
        successor, size = self._successor[columns], self.lost_flow_mw(flow)[columns]
        unit = np.where(successor < 0, topology.reference_generator[topology.island[self.source[columns]]], successor)
        return columns, unit, flow.generation_mw[unit] + np.where(successor < 0, -size, size)

    def numbers(self, outages: Outages) -> Ints:
        """Per column, its number in a list of outages; -1 if it is not there, or is a tie, which is no transfer."""
        number = np.full(len(self.source), -1)
        number[np.append(outages.branches, self.branch_count + outages.generators)] = np.arange(outages.single_count)
        number[: self.branch_count][outages.grid.branches.is_tie] = -1
        return number

    def carries(self, rows: Ints, columns: Ints) -> Bools:
        """Whether each branch is still in service after each outage."""
        position = self.network.bridges.position[self.network.topology.from_bus[rows]]
        alive = (position < self._dead_start[columns]) | (position >= self._dead_stop[columns])
        return np.asarray((rows != columns) & alive)

    def survived_by(self, row: int) -> Bools:
        """As `carries`, for one branch and all columns."""
        position = self.network.bridges.position[self.network.topology.from_bus[row]]
        survived = (position < self._dead_start) | (position >= self._dead_stop)
        survived[row] = False
        return np.asarray(survived)

    def losses(self, flow: DcFlow) -> Losses:
        """The load and generation that each column cuts off, as `loss_between` would find them."""
        topology, grid = self.network.topology, flow.snapshot.grid
        demand = topology.sum_by_bus(grid.loads.bus, np.maximum(flow.snapshot.p_mw.loads, 0.0) * topology.load_on)
        generation = self._cut_off(topology.sum_by_bus(grid.generators.bus, flow.generation_mw))
        alone = np.zeros(len(grid.generators), dtype=bool)
        alone[topology.reference_generator] = self._only_source
        generation[self.branch_count :][~alone] = flow.generation_mw[~alone]
        real = topology.sum_by_bus(np.flatnonzero(real_buses(grid)), topology.bus_live[real_buses(grid)].astype(float))
        return Losses(self._cut_off(real) > 0, self._cut_off(demand), generation)

    def _cut_off(self, at_buses: Floats) -> Floats:
        """Per column, the sum over the buses that it cuts off, rid of the rounding of running sums."""
        topology, bridges = self.network.topology, self.network.bridges
        whole = topology.sum_by_island(at_buses)
        beyond = bridges.sum_beyond(at_buses)
        total = np.zeros(len(self.source))
        rest = whole[topology.island[bridges.far_bus]] - beyond
        total[bridges.branch] = np.round(np.where(self._far_side_is_main, rest, beyond), 8) + 0.0
        total[self.branch_count + topology.reference_generator] = np.round(whole * self._only_source, 8) + 0.0
        return total
