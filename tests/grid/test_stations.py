"""Real breakers, and what they cut off. The stations are drawn in tests/support/station_grids.py."""

import pytest

from tests.support.relay_grids import drawn
from tests.support.station_grids import breaker_and_a_half, built, ring_station
from zonewatch.grid.snapshot import Snapshot
from zonewatch.grid.stations import SwitchedStations, stations_of

OPEN = {"closed": False}


def ids(grid, numbers):
    return sorted(grid.breakers.id[list(numbers)])


def breakers_of(grid, end):
    return ids(grid, stations_of(grid).breakers_of(grid.breakers.index[end]))


def switched(grid, *opened):
    return SwitchedStations(Snapshot.normal(grid).switched(opened).topology)


def double_busbar(line_disconnector=None):
    switches = {"D1": "N x", "D2": ("S x", OPEN), "CB": "x y", "D3": ("y a", line_disconnector or {})}
    switches |= {"Dbypass": ("a S", OPEN), "reactor": "a r", "coupler": "N S"}
    return built(switches, {"LA": "a A", "LB": "N B", "LC": "S C", "LD": "S D"}, {"A": 0.1, "B": 0.1})


def test_an_end_has_two_breakers_or_one_or_its_own():
    assert breakers_of(breaker_and_a_half(), "LA@a") == ["CB1", "CB2"]
    assert breakers_of(ring_station(), "LA@a") == ["ab", "da"]
    assert breakers_of(double_busbar(), "LA@a") == ["CB"]
    assert breakers_of(double_busbar(OPEN), "LA@a") == ["CB"]
    assert breakers_of(double_busbar(), "LB@N") == ["LB@N"]
    assert breakers_of(ring_station(), "GA") == ["GA"]


def test_an_end_at_a_tap_has_none():
    grid = drawn({"at": {"x_pu": 0.1, "device_at_to": "none"}, "tb": 0.1}, {"a": 0.1})
    assert breakers_of(grid, "at@t") == []


@pytest.mark.parametrize(
    ("grid", "opened", "expected"),
    [
        (breaker_and_a_half(), [], []),
        (breaker_and_a_half(), ["CB3"], ["LB@b"]),
        (breaker_and_a_half(), ["CB3", "LB@b"], []),
        (ring_station(), [], []),
        (ring_station(), ["bc"], ["LB@b"]),
        (double_busbar(), [], []),
    ],
)
def test_a_trip_cuts_off_a_neighbour_that_hangs_on_its_breakers(grid, opened, expected):
    stations, end = switched(grid, *opened), grid.breakers.index["LA@a"]
    assert ids(grid, sorted(stations.separation(stations.tripped_by(end), [end]).ends - {end})) == expected


def test_an_open_ring_splits_into_two_live_parts():
    grid = ring_station("abcdef")
    stations, end = switched(grid, "cd"), grid.breakers.index["LA@a"]
    separation = stations.separation(stations.tripped_by(end), [end])
    assert ids(grid, separation.ends) == ["LA@a", "LB@b", "LC@c"]
    assert [ids(grid, islet) for islet in separation.islets] == [["LB@b", "LC@c"]]


def test_a_bypassed_breaker_leaves_its_end_joined_to_the_busbar():
    grid = double_busbar()
    stations = SwitchedStations(Snapshot.normal(grid).switched(closed=["Dbypass"]).topology)
    end = grid.breakers.index["LA@a"]
    assert [end in islet for islet in stations.separation(stations.tripped_by(end), [end]).islets] == [True]


def test_a_trip_opens_no_breaker_that_an_open_disconnector_parts_from_its_end():
    grid = double_busbar()
    assert switched(grid, "D3").tripped_by(grid.breakers.index["LA@a"]) == ()


@pytest.mark.parametrize(
    ("grid", "end", "failed", "tripped"),
    [
        (breaker_and_a_half(), "LA@a", "CB1", ["CB4"]),
        (breaker_and_a_half(), "LA@a", "CB2", ["CB3", "LB@B"]),
        (double_busbar(), "LA@a", "CB", ["LB@N", "coupler", "reactor"]),
        (drawn({"ab": 0.1, "bc": 0.1}, {"a": 0.1, "b": 0.1}), "ab@b", "ab@b", ["Gb", "bc@b"]),
    ],
)
def test_breaker_failure_protection_trips_the_adjoining_breakers(grid, end, failed, tripped):
    assert ids(grid, switched(grid).backup_of(grid.breakers.index[failed], grid.breakers.index[end])) == tripped
