from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from zonewatch.grid.measurements import Measurements, Points
from zonewatch.grid.model import Grid
from zonewatch.grid.network import Branches, Buses, Generators, Loads, Switches
from zonewatch.grid.snapshot import Snapshot
from zonewatch.inputs.errors import InputError

#  G1 - A ---ab--- n -bay- B -coupler- C ---cd--- D =tie= E - G2
#       |                              |          |
#       +--------------ac--------------+          L2        L1 at B
GRID = Grid(
    name="small",
    buses=Buses.of(
        id=["A", "n", "B", "C", "D", "E"],
        kind=["bus", "node", "bus", "bus", "bus", "bus"],
        is_reference=[True, False, False, False, False, False],
    ),
    branches=Branches.of(
        id=["ab", "ac", "cd", "tie"], from_bus=[0, 0, 3, 4], to_bus=[1, 3, 4, 5], x_pu=[0.1, 0.1, 0.1, 0.0]
    ),
    switches=Switches.of(id=["bay", "coupler"], from_bus=[1, 2], to_bus=[2, 3]),
    generators=Generators.of(id=["G1", "G2"], bus=[0, 5], p_mw=[60.0, 20.0]),
    loads=Loads.of(id=["L1", "L2"], bus=[2, 4], p_mw=[50.0, 30.0]),
)
NORMAL = Snapshot.normal(GRID)


def reachable(start, edges):
    found = set(start)
    while more := {b for edge in edges for a, b in (edge, edge[::-1]) if a in found} - found:
        found |= more
    return found


@given(st.lists(st.booleans(), min_size=12, max_size=12))
def test_buses_and_islands_equal_a_plain_search(states):
    topology = NORMAL.with_closed(np.array(states)).topology
    lines = [edge for row, edge in enumerate([(0, 1), (0, 3), (3, 4), (4, 5)]) if states[row] and states[row + 4]]
    joins = [edge for row, edge in enumerate([(1, 2), (2, 3)]) if states[10 + row]] + [e for e in lines if e == (4, 5)]
    live = reachable([bus for row, bus in enumerate([0, 5]) if states[8 + row]], lines + joins)
    assert set(np.flatnonzero(topology.bus_live)) == live
    for bus in range(6):
        assert set(np.flatnonzero(topology.bus_of == topology.bus_of[bus])) == reachable([bus], joins)
    for bus in live:
        assert set(np.flatnonzero(topology.island == topology.island[bus])) == reachable([bus], lines + joins)
        assert topology.island[topology.reference_bus[topology.island[bus]]] == topology.island[bus]


def test_opening_a_bay_moves_only_that_line_and_leaves_it_open_ended():
    topology = NORMAL.switched(["bay"]).topology
    assert list(np.flatnonzero(topology.bus_of != NORMAL.topology.bus_of)) == [1]
    assert list(GRID.branches.id[topology.branch_open_ended]) == ["ab"]


def test_a_lost_reference_is_replaced_and_named():
    assert not len(NORMAL.topology.chosen_references)
    topology = NORMAL.switched(["G1"]).topology
    assert list(topology.chosen_references) == [topology.bus_of[5]]


def test_load_without_a_source_is_lost():
    assert NORMAL.switched(["bay", "coupler"]).lost_load_mw == 50
    assert NORMAL.switched(["cd@C"]).lost_load_mw == 0


def test_a_converter_alone_keeps_no_island_alive():
    solar = replace(GRID, generators=GRID.generators.with_columns(kind=["synchronous", "converter"]))
    assert Snapshot.normal(solar).switched(["cd@C"]).lost_load_mw == 30


def test_a_breaker_answers_to_its_second_id_unless_that_is_taken():
    named = replace(GRID, branches=GRID.branches.with_columns(breaker_to=["Q1", "", "G1", ""]))
    assert Snapshot.normal(named).switched(["Q1"]).abnormal_breakers == ["ab@n"]
    assert [row for row, _ in named.branches.problems(named)] == [2]


def test_an_unknown_id_is_refused_with_the_nearest():
    with pytest.raises(InputError, match=r"'couplr'.*Did you mean 'coupler'"):
        NORMAL.switched(["couplr"])


@pytest.mark.parametrize(
    ("measured", "generators", "loads", "other_at_c"),
    [
        ({"G1/p_mw": 70}, [70, 20], [50, 30], 0),
        ({"B/p_mw": -55}, [60, 20], [55, 30], 0),
        ({"E/p_mw": 25}, [60, 25], [50, 30], 0),
        ({"C/p_mw": -5}, [60, 20], [50, 30], -5),
    ],
)
def test_metered_injections_replace_the_models(measured, generators, loads, other_at_c):
    measurements = Measurements.none(GRID)
    for point, value in measured.items():
        measurements.values[Points(GRID).index[point]] = value
    p_mw = NORMAL.metered(measurements).p_mw
    assert [*p_mw.generators, *p_mw.loads, p_mw.other[3]] == pytest.approx([*generators, *loads, other_at_c])
