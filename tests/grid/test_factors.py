import numpy as np
import pytest
from scipy.sparse import csc_array

from zonewatch.grid.factors import Factors
from zonewatch.inputs.errors import UnsolvedError

SIZE = 12


def term(i, j, y):
    """A branch, or with i == j a shunt."""
    ends = np.eye(SIZE)[i] - (i != j) * np.eye(SIZE)[j]
    return y * np.outer(ends, ends)


def ring(kind):
    """A ring of 11 buses, earthed at two, with bus 11 on a spur."""
    y = np.random.default_rng(0).uniform(5, 50, SIZE) * (1 if kind is float else 0.2 - 1j)
    branches = [term(bus, (bus + 1) % 11, y[bus]) for bus in range(11)] + [term(4, 11, y[11])]
    return sum(branches) + term(0, 0, y[0] / 3) + term(6, 6, y[1]), branches


def updated(factors, change, **options):
    rows, columns = np.nonzero(change)
    return factors.update_by(rows, columns, change[rows, columns], **options)


def changes(branches):
    return {
        "nothing": (0 * branches[0], 0),
        "a line opens": (-branches[2], 1),
        "a new line": (term(1, 8, branches[0][0, 0]), 1),
        "the ring falls in two": (-branches[2] - branches[8], 2),
        "a spur goes dead": (term(11, 11, 1.0) - branches[11], 2),
    }


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("name", changes(ring(float)[1]))
def test_an_update_is_the_inverse_of_the_changed_matrix(kind, name):
    matrix, branches = ring(kind)
    change, rank = changes(branches)[name]
    update = updated(Factors(csc_array(matrix)), change)
    expected = np.linalg.inv(matrix + change)
    assert update.rank == rank
    np.testing.assert_allclose(np.linalg.inv(matrix) - update.left.T @ update.right, expected, atol=1e-12)
    np.testing.assert_allclose(update.solve(np.arange(SIZE)), expected @ np.arange(SIZE), atol=1e-11)


def test_updates_follow_each_other():
    matrix, branches = ring(complex)
    factors, inverse, steps = Factors(csc_array(matrix)), np.linalg.inv(matrix), []
    for change in (-branches[2], term(1, 8, -9j) - branches[8], branches[2]):
        rows, columns = np.nonzero(change)
        steps.append(factors.update_by(rows, columns, change[rows, columns], after=steps))
        matrix, inverse = matrix + change, inverse - steps[-1].left.T @ steps[-1].right
        np.testing.assert_allclose(inverse, np.linalg.inv(matrix), atol=1e-12)


def test_no_update_for_a_singular_or_a_wide_change():
    matrix, branches = ring(float)
    factors = Factors(csc_array(matrix))
    assert updated(factors, -branches[11]) is None
    assert updated(factors, matrix, max_buses=SIZE - 1) is None


def test_columns_are_the_same_when_remembered():
    matrix, _ = ring(complex)
    factors = Factors(csc_array(matrix))
    for buses in ([3, 5], [5, 1, 5], []):
        np.testing.assert_allclose(factors.columns(np.array(buses, dtype=int)), np.linalg.inv(matrix)[buses])


def test_a_singular_matrix_is_unsolved():
    with pytest.raises(UnsolvedError, match="singular"):
        Factors(csc_array([[1.0, -1.0], [-1.0, 1.0]]))
