"""PyPSA's security-constrained linear optimal power flow, as a peer for preventive redispatch."""

import logging
import warnings

import networkx as nx
import numpy as np

from tests.support.linear_grids import changed
from tests.support.places import matpower_grid


def ratings_for_118():
    """MATPOWER's case has no ratings. These bind, and leave a secure dispatch; its costs lose their square terms."""
    grid = matpower_grid("case118")
    high = grid.buses.base_kv[grid.branches.from_bus] > 300
    slope = grid.generators.cost_per_mwh + grid.generators.cost_per_mw2h * grid.generators.p_max_mw
    return changed(
        grid,
        branches={"rating_mva": np.where(high, 450, 190), "emergency_rating_mva": 0},
        generators={"cost_per_mwh": slope, "cost_per_mw2h": 0},
    )


def pypsa_preventive(grid, shed_cost=None):
    """The least cost, shedding included, against every branch that is no bridge. Phase shifts must be zero."""
    import pypsa

    branches, units, loads, bus = grid.branches, grid.generators, grid.loads, grid.buses.id
    assert not branches.shift_deg.any()
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            network = pypsa.Network()
            network.add("Bus", list(bus))
            ends = {"bus0": list(bus[branches.from_bus]), "bus1": list(bus[branches.to_bus])}
            rating = np.where(branches.rating_mva > 0, branches.rating_mva, 1e5)
            network.add("Line", list(branches.id), **ends, x=branches.x_pu * branches.tap, s_nom=rating)
            ranges = {"p_nom": 1.0, "p_min_pu": units.p_min_mw, "p_max_pu": units.p_max_mw}
            network.add(
                "Generator", list(units.id), bus=list(bus[units.bus]), marginal_cost=units.cost_per_mwh, **ranges
            )
            network.add("Load", list(loads.id), bus=list(bus[loads.bus]), p_set=loads.p_mw)
            network.add("Load", list("shunt " + grid.shunts.id), bus=list(bus[grid.shunts.bus]), p_set=grid.shunts.g_mw)
            if shed_cost:
                some = loads.take(loads.p_mw > 0)
                network.add(
                    "Generator", list(some.id), bus=list(bus[some.bus]), p_nom=some.p_mw, marginal_cost=shed_cost
                )
            pairs = list(zip(branches.from_bus.tolist(), branches.to_bus.tolist(), strict=True))
            bridges = set(map(frozenset, nx.bridges(nx.MultiGraph(pairs))))
            outages = [name for name, pair in zip(branches.id, pairs, strict=True) if frozenset(pair) not in bridges]
            status = network.optimize.optimize_security_constrained(
                branch_outages=outages, solver_options={"output_flag": False, "threads": 1}
            )
    finally:
        logging.disable(logging.NOTSET)
    assert status == ("ok", "optimal"), status
    return network.objective
