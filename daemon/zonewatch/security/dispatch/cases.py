"""The grid as it is, or after one outage, as a linear function of the dispatch."""

from dataclasses import replace

import numpy as np

from zonewatch.grid.arrays import Bools, Floats, Ints
from zonewatch.grid.snapshot import Snapshot
from zonewatch.grid.topology import Topology
from zonewatch.security.dc.flow import dc_flow
from zonewatch.security.dc.network import DcNetwork
from zonewatch.security.dispatch.bounds import AFTER, NOW, Breaches, DispatchBounds
from zonewatch.security.dispatch.controls import Controls
from zonewatch.security.losses import main_parts
from zonewatch.security.outages import Contingency, Outages
from zonewatch.security.violations import BASE_CASE


class DispatchCase:
    def __init__(self, controls: Controls, intact: DcNetwork, outages: Outages, number: int = BASE_CASE) -> None:
        self.controls, self.number = controls, number
        self.outage = None if number == BASE_CASE else outages[number]
        self.stage = NOW if self.outage is None else AFTER
        before = intact.topology
        self.network = DcNetwork(_after(self.outage, controls, intact), intact) if self.outage else intact
        topology = self.network.topology
        self.connected: Bools = np.append(topology.generator_on, topology.load_on)
        """Per generator and load."""
        if self.outage:
            self.connected[[len(topology.generator_on) + load for load in self.outage.loads]] = False
        self.references = topology.reference_generator
        kept = self.references
        self._unbalances = topology.island is not before.island or bool(self.outage and self.outage.loads)
        if self._unbalances:
            kept = kept[main_parts(before, topology)[topology.reference_bus]]
        self._checked = np.append(np.flatnonzero(topology.branch_on), len(topology.branch_on) + kept)

    def snapshot(self, change_mw: Floats) -> Snapshot:
        dispatched = replace(self.controls.applied(change_mw), topology=self.network.topology)
        return self.outage.apply(dispatched) if self.outage else dispatched

    def values(self, change_mw: Floats) -> Floats:
        """Every quantity: the branches' flows, then the generators' outputs."""
        flow = dc_flow(self.snapshot(change_mw), self.network)
        return np.append(flow.series_mw, flow.generation_mw)

    def breaches(self, values: Floats, bounds: DispatchBounds) -> Breaches:
        """The violated bounds. The reference of a part that is cut off has none, since that part counts as lost."""
        return bounds.breached(self.stage, self.number, self._checked, values[self._checked])

    def pick_up_mw(self, change_mw: Floats) -> Floats:
        """Per generator, what a reference has made up for the outage by itself."""
        picked = np.zeros(len(self.controls.start_mw))
        if self._unbalances:
            output = self.values(change_mw)[-len(picked) :] - self.controls.output_mw(change_mw)
            picked[self.references] = output[self.references]
        return picked

    def room_mw(self, change_mw: Floats) -> Floats:
        """Per move, the most that a plan may make of it.

        A reference's limits are among the quantities instead, and it may hand back its pick-up on top of its margin.
        """
        controls = self.controls
        within = np.where(np.isin(controls.control, self.references), np.inf, controls.range_mw(change_mw))
        picked = self.pick_up_mw(change_mw)[controls.units]
        hand_back = np.maximum(np.concatenate([-picked, picked, np.zeros(len(controls.loads))]), 0.0)
        return np.asarray((np.clip(within, 0.0, controls.margin_mw) + hand_back) * self.connected[controls.control])

    def island_of(self, quantities: Ints) -> Ints:
        topology = self.network.topology
        return topology.island[np.append(topology.from_bus, topology.generator_bus)[quantities]]

    def ptdf(self, quantities: Ints) -> Floats:
        """PTDF[quantity, model bus]: the rise for 1 MW more at the bus. A reference's output falls by all of it."""
        is_branch = quantities < len(self.network.topology.branch_on)
        factors = np.empty((len(quantities), len(self.network.topology.island)))
        factors[is_branch] = self.network.ptdf(quantities[is_branch])
        factors[~is_branch] = -1.0 * (self.network.topology.island == self.island_of(quantities[~is_branch])[:, None])
        return factors

    def at_controls(self, at_buses: Floats) -> Floats:
        """Those PTDFs per generator and load."""
        factors = at_buses.take(self.controls.bus, axis=-1) * self.connected
        factors[..., self.references] = 0.0
        return np.asarray(factors)


def _after(outage: Contingency, controls: Controls, intact: DcNetwork) -> Topology:
    """A branch that has a parallel path changes no bus and no island, so the topology needs no processing."""
    topology, row = intact.topology, outage.breakers[0] if outage.breakers else 0
    if outage.kind != "branch" or not topology.branch_on[row] or intact.bridges.is_bridge[row]:
        return outage.apply(controls.snapshot).topology
    closed, others = topology.closed.copy(), np.arange(len(topology.branch_on)) != row
    closed[list(outage.breakers)] = False
    branch_closed, branch_on = topology.branch_closed & others, topology.branch_on & others
    return replace(topology, closed=closed, branch_closed=branch_closed, branch_on=branch_on)
