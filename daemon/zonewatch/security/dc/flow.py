"""The DC power flow. Each island is solved by itself, and its reference generator takes the mismatch."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import spsolve

from zonewatch.caching import cached_property
from zonewatch.grid.arrays import Floats
from zonewatch.grid.snapshot import Snapshot
from zonewatch.inputs.errors import UnsolvedError
from zonewatch.security.dc.network import MIN_REACTANCE_PU, DcNetwork
from zonewatch.security.outages import branches_in_service

_MAX_MISMATCH_MW = 1e-3


@dataclass(frozen=True, eq=False)
class DcFlow:
    """A solved DC power flow."""

    snapshot: Snapshot
    network: DcNetwork
    angle: Floats
    """Per electrical bus, in radians times the base MVA, from its island's reference."""
    series_mw: Floats
    """Per branch, from its from end; 0 for one that is open, dead or inside an electrical bus."""
    generation_mw: Floats
    """Per generator, with the references solved."""
    demand_mw: Floats
    """Per model bus: loads and shunts, less metered injections that have no generator."""

    @property
    def va_deg(self) -> Floats:
        """Per model bus; NaN where it is dead. A reference keeps its stored angle."""
        topology, grid = self.snapshot.topology, self.snapshot.grid
        held = np.append(grid.buses.va_deg[topology.reference_bus], np.nan)
        return np.asarray(np.degrees(self.angle[topology.bus_of] / grid.base_mva) + held[topology.island])

    @cached_property
    def p_from_mw(self) -> Floats:
        """Per branch, ties included. Ties and switches that form a loop share its flow as if they were alike."""
        topology, grid = self.snapshot.topology, self.snapshot.grid
        branches, switches, size = grid.branches, grid.switches, len(grid.buses)
        ties = np.flatnonzero(branches_in_service(topology) & branches.is_tie)
        if not len(ties):
            return self.series_mw
        surplus = np.bincount(grid.generators.bus, self.generation_mw, size) - self.demand_mw
        surplus += np.bincount(branches.to_bus, self.series_mw, size)
        surplus -= np.bincount(branches.from_bus, self.series_mw, size)
        closed = topology.closed[grid.breakers.switches]
        a = np.concatenate([branches.from_bus[ties], switches.from_bus[closed]])
        b = np.concatenate([branches.to_bus[ties], switches.to_bus[closed]])
        links = coo_array((np.ones(2 * len(a)), (np.append(a, b), np.append(b, a))), shape=(size, size)).tocsc()
        grounded = topology.bus_of == np.arange(size)
        potential = spsolve((diags_array(links.sum(axis=0) + grounded) - links).tocsc(), surplus)
        flow = self.series_mw.copy()
        flow[ties] = potential[branches.from_bus[ties]] - potential[branches.to_bus[ties]]
        return flow

    @property
    def notes(self) -> tuple[str, ...]:
        """The assumptions that the solution rests on."""
        topology, grid = self.snapshot.topology, self.snapshot.grid
        chosen = topology.reference_generator[~topology.bus_marked[topology.reference_bus]]
        notes = [
            f"{grid.generators.id[unit]} at {grid.bus_label(grid.generators.bus[unit])} was chosen as the reference"
            " of its island, which has no other in service"
            for unit in chosen
        ]
        if resistive := np.count_nonzero(topology.branch_on & (grid.branches.x_pu == 0)):
            notes.append(f"branches without reactance were given {MIN_REACTANCE_PU:g} pu: {resistive}")
        return tuple(notes)


def dc_flow(snapshot: Snapshot, network: DcNetwork | None = None) -> DcFlow:
    """Solve the DC flow, or raise UnsolvedError. `network`, if given, is that of the snapshot's topology."""
    topology, grid = snapshot.topology, snapshot.grid
    network = network or DcNetwork(topology)
    size, shunts = len(grid.buses), grid.shunts
    demand = np.bincount(grid.loads.bus, snapshot.p_mw.loads * topology.load_on, size) - snapshot.p_mw.other
    demand = (demand + np.bincount(shunts.bus, shunts.g_mw * shunts.in_service, size)) * topology.bus_live
    generation = snapshot.p_mw.generators * topology.generator_on
    net = topology.sum_by_bus(grid.generators.bus, generation) - np.bincount(topology.bus_of, demand, size)
    surplus = topology.sum_by_island(net)
    generation[topology.reference_generator] -= surplus
    net[topology.reference_bus] -= surplus
    angle = network.inverse.solve(net - network.leaving(network.shift_mw))
    series = network.across(angle) + network.shift_mw
    if not np.abs(network.leaving(series) - net).max(initial=0.0) < _MAX_MISMATCH_MW:
        raise UnsolvedError("the DC flow has no solution: reactances in the network cancel each other")
    return DcFlow(snapshot, network, angle, series, generation, demand)
