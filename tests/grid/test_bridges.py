import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from tests.support.linear_grids import awkward_grid
from zonewatch.grid.bridges import find_bridges
from zonewatch.grid.snapshot import Snapshot


@pytest.mark.parametrize("seed", range(12))
def test_bridges_and_their_far_sides_are_those_found_by_removing_each_branch(seed):
    grid, rng = awkward_grid(seed), np.random.default_rng(seed)
    topology = Snapshot.normal(grid).with_closed(rng.random(len(grid.breakers)) > 0.07).topology
    size, bridges = len(grid.buses), find_bridges(topology)
    values, chosen = rng.random(size), rng.permutation(np.flatnonzero(topology.bus_on))[:5]
    expected = {}
    for row in np.flatnonzero(topology.branch_on):
        rest = topology.branch_on & (np.arange(len(grid.branches)) != row)
        graph = coo_array((np.ones(rest.sum()), (topology.from_bus[rest], topology.to_bus[rest])), shape=(size, size))
        part = connected_components(graph, directed=False)[1]
        far = topology.bus_on & ~np.isin(part, part[topology.reference_bus])
        if far.any():
            expected[row] = far
    assert bridges.branch.tolist() == np.flatnonzero(bridges.is_bridge).tolist() == list(expected)
    assert bridges.sum_beyond(values) == pytest.approx([values[far].sum() for far in expected.values()])
    first = [np.argmax(far[chosen]) if far[chosen].any() else -1 for far in expected.values()]
    assert bridges.first_beyond(chosen).tolist() == first
