"""Search, neighbourhoods and layout."""

import numpy as np
import pytest
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import pdist

from tests.support.places import DEMO_SITE, matpower_grid
from zonewatch.grid.readers import read_grid
from zonewatch.service.web.diagram_index import NEIGHBOURHOOD_BUSES, DiagramIndex
from zonewatch.service.web.layout import place


def test_search_takes_ids_and_names_in_any_case_and_puts_the_exact_one_first():
    index = DiagramIndex(read_grid(DEMO_SITE))
    assert index.search("aleppo-d")[0] == {"kind": "bus", "id": "17", "name": "ALEPPO-D"}
    assert [it["id"] for it in index.search("hama aleppo")] == ["12-17-1"]
    assert [it["id"] for it in index.search("2-12-1")] == ["2-12-1", "2-12-1@2", "2-12-1@12"]
    assert index.search(" ") == index.search(".*") == []


@pytest.mark.parametrize("row", range(0, 1991, 400))
def test_a_neighbourhood_is_the_nearest_buses_and_counts_what_leads_further(row):
    grid = matpower_grid("case1354pegase")
    index, ends, count = DiagramIndex(grid), (grid.branches.from_bus, grid.branches.to_bus), len(grid.buses)
    around = index.buses_of(grid.branches.id[row])
    sheet = index.sheet(around)
    graph = coo_array((np.ones(len(grid.branches)), ends), (count, count)).tocsr()
    hops = shortest_path(graph, directed=False, unweighted=True, indices=around).min(axis=0)
    assert set(around) == {ends[0][row], ends[1][row]} and len(sheet.buses) == NEIGHBOURHOOD_BUSES
    assert hops[sheet.buses].max() <= np.delete(hops, sheet.buses).min()
    assert sheet.links_beyond.sum() == (np.isin(ends[0], sheet.buses) != np.isin(ends[1], sheet.buses)).sum()
    assert pdist(sheet.points).min() > 0.06 * np.ptp(sheet.points, axis=0).max()


def test_a_ring_without_coordinates_becomes_a_circle():
    ends = np.column_stack([np.arange(12), np.roll(np.arange(12), 1)])
    points = place(np.full((12, 2), np.nan), ends)
    radii = np.linalg.norm(points - points.mean(axis=0), axis=1)
    assert radii == pytest.approx(radii.mean(), rel=0.01)


def test_given_places_are_kept_and_a_bus_without_one_goes_between_its_neighbours():
    given = np.array([[0, 0], [np.nan, np.nan], [4, 2], [9, 9]])
    assert place(given, np.array([[0, 1], [1, 2]])) == pytest.approx(
        np.array([[0, 0], [2, 1], [4, 2], [9, 9]]), abs=1e-3
    )


@pytest.mark.parametrize(
    ("given", "ends"),
    [
        (np.full((2, 2), np.nan), []),
        (np.full((5, 2), np.nan), [[0, 1], [0, 1], [2, 3], [4, 4]]),
        (np.zeros((6, 2)), [[0, n] for n in range(1, 6)]),
        (np.array([[0, 0], [0, 0], [5, 5], [np.nan, 1]]), [[0, 1], [1, 2], [2, 3]]),
    ],
    ids=["no links", "islands", "all at the origin", "shared places"],
)
def test_no_two_buses_share_a_place(given, ends):
    points = place(given, np.array(ends, dtype=int).reshape(-1, 2))
    assert pdist(points).min() > 0.05 * np.ptp(points, axis=0).max()
