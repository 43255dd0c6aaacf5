import numpy as np
import pytest
from scipy.sparse import csc_array

from tests.support.places import matpower_grid
from tests.support.relay_grids import random_grid
from zonewatch.faults import inverse
from zonewatch.faults.impedances import impedances_of
from zonewatch.faults.network import FaultNetwork
from zonewatch.faults.options import FaultOptions
from zonewatch.grid.factors import Factors
from zonewatch.grid.snapshot import Snapshot


def network(grid):
    return FaultNetwork.of(Snapshot.normal(grid).topology, impedances_of(grid, FaultOptions()))


def assert_every_entry(factors):
    i, j = np.indices(factors.matrix.shape).reshape(2, -1)
    expected = np.linalg.inv(factors.matrix.toarray()).ravel()
    np.testing.assert_allclose(inverse.inverse_entries(factors, i, j), expected, atol=1e-12)


def test_every_entry_of_a_grid_and_of_one_in_many_parts():
    assert_every_entry(network(matpower_grid("case118")).z1.factors)
    assert_every_entry(network(random_grid(1)).z0.factors)


def test_a_matrix_that_needs_pivoting():
    factors = Factors(csc_array([[0, 2j, 0], [2j, 0, 1], [0, 1, 3 - 1j]]))
    assert not np.array_equal(factors.lu.perm_r, factors.lu.perm_c)
    assert_every_entry(factors)


def test_a_tree_too_deep_to_hold(monkeypatch):
    monkeypatch.setattr(inverse, "_MAX_DENSE_ENTRIES", 10)
    assert_every_entry(network(matpower_grid("case118")).z1.factors)


def test_entries_far_from_the_diagonal_after_switching():
    grid = matpower_grid("case118")
    switched = network(grid)
    for opened in (["23-25-1"], ["23-25-1", "9-10-1", "G12-1"]):
        switched = switched.switched(Snapshot.normal(grid).switched(opened).topology)
    i, j = np.random.default_rng(0).integers(118, size=(2, 500))
    expected = np.linalg.inv(switched.z1.stamps.matrix().toarray())
    assert switched.z1.rank == 3
    assert switched.z1.at(i, j) == pytest.approx(expected[i, j], abs=1e-12)
    assert switched.z1.solve(np.ones(118, dtype=complex)) == pytest.approx(expected.sum(axis=1))
