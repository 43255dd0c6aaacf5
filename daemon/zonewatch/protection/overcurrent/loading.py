"""The load current that each relay must carry in a topology, from the model's demand at 1 pu and without losses.

It is the greater of two flows. In one the sources share the demand by their impedances, as when local generation is
idle. In the other the generators run as scheduled and the reference takes the rest.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_array, diags_array

from zonewatch.faults.network import FaultNetwork
from zonewatch.grid.arrays import Floats
from zonewatch.grid.factors import Factors
from zonewatch.grid.topology import Topology
from zonewatch.protection.layout import RelayLayout


def load_currents_a(layout: RelayLayout, network: FaultNetwork) -> Floats:
    """A directional relay has none where both active and reactive power flow against it."""
    topology, grid = network.topology, network.topology.grid
    loads, units, relays = grid.loads, grid.generators, grid.overcurrent_relays
    p, q = (topology.sum_by_bus(loads.bus, values * topology.load_on) for values in (loads.p_mw, loads.q_mvar))
    y = topology.branch_on / np.where(topology.branch_on, grid.branches.z_pu, 1)
    voltage = network.z1.solve(-(p - 1j * q))
    shared = np.conj(y * (voltage[topology.from_bus] - voltage[topology.to_bus]))
    surplus = topology.sum_by_bus(units.bus, units.p_mw * topology.generator_on) - p
    flows_mva = np.stack([shared, _active_flow(topology, np.abs(y), surplus) + 1j * shared.imag])[:, layout.line]
    flows_mva *= np.where(layout.at_from == (relays.direction != "reverse"), 1, -1)
    against = (relays.direction != "none") & (flows_mva.real < 0) & (flows_mva.imag <= 1e-9)
    amperes = (np.abs(flows_mva) * ~against).max(axis=0) / grid.base_mva * 1e3 * layout.ka
    return np.asarray(np.maximum(amperes, relays.load_a))


def _active_flow(topology: Topology, weight: Floats, surplus_mw: Floats) -> Floats:
    f, t, size = topology.from_bus, topology.to_bus, len(surplus_mw)
    links = coo_array((np.tile(weight, 2), (np.append(f, t), np.append(t, f))), shape=(size, size)).tocsc()
    held = ~topology.bus_on
    held[topology.reference_bus] = True
    angle = Factors(diags_array(links.sum(axis=0) + held) - links).solve(surplus_mw)
    return np.asarray(weight * (angle[f] - angle[t]))
