"""Pickups and dials, against sums by hand and a linear program over faults from a dense solution."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

from tests.support.overcurrent_grids import advisor_of, guarded_everywhere, with_relays
from tests.support.relay_grids import drawn
from tests.support.slow_overcurrent import CutLine, ends_of, relay_amperes, trip_s
from zonewatch.grid.network import Loads
from zonewatch.grid.snapshot import Snapshot

AMPERES = 1e3 / np.sqrt(3)
FEEDER = {"ab": 0.05, "bc": 0.05, "cd": 0.05}
MESH = {"ab": 0.08, "bc": 0.12, "cd": 0.06, "da": 0.15, "bd": 0.1}


def needed(grid, **options):
    normal = advisor_of(grid, **options).normal
    return [normal.record(row) for row in range(len(grid.overcurrent_relays))]


def feeder(**common):
    return with_relays(drawn(FEEDER, {"a": 0.05}), {"ab@a": {}, "bc@b": {}, "cd@c": {}}, **common)


def test_definite_times_step_up_by_the_margin():
    assert [each["dial"] for each in needed(feeder(curve="definite"))] == [0.65, 0.35, 0.05]


def test_inverse_dials_by_hand():
    # Faults in front of c and b draw 3849 A and 5774 A; the curve takes 13.5/(I/480 - 1) = 1.923 s and 1.224 s.
    # 0.05 + 0.3/1.923 = 0.206, and 0.21 + 0.3/1.224 = 0.455.
    found = needed(feeder(curve="iec_vi"))
    assert [(each["pickup_a"], each["dial"]) for each in found] == [(480, 0.46), (480, 0.21), (480, 0.05)]


def test_an_instantaneous_element_stays_short_of_the_far_bus_and_lets_the_backup_be_quicker():
    first, second, third = needed(feeder(curve="iec_vi", instantaneous=True))
    assert second["instantaneous_a"] == 4 * np.ceil(1.2 * 1.1 * AMPERES / 0.15 / 4) == 5084
    assert first["dial"] == 0.43, "graded at 5084 A, where the curve takes 1.407 s: 0.21 + 0.3/1.407 = 0.423"
    assert third["instantaneous_a"] < third["close_in_a"]


def least_dials_by_program(grid, found, earth):
    """Every relay at the far end of another line into a relay's bus is its backup."""
    ends, count, rows = ends_of(grid), len(grid.branches), []
    far_bus = np.append(grid.branches.to_bus, grid.branches.from_bus)[ends]
    for primary, share, weak, alone in product(range(len(ends)), np.linspace(0, 1, 5), (False, True), (False, True)):
        line, opened = ends[primary] % count, [(ends[primary] + count) % (2 * count)] * alone
        amperes = relay_amperes(grid, CutLine(Snapshot.normal(grid), line, share).solved(opened, earth, weak))
        unit_s = [trip_s(record | {"dial": 1}, each) for record, each in zip(found, amperes, strict=True)]
        for backup in np.flatnonzero((far_bus == grid.overcurrent_relays.bus[primary]) & (ends % count != line)):
            if np.isfinite(unit_s[backup]):
                rows.append(np.zeros(len(ends)))
                rows[-1][[primary, backup]] = unit_s[primary], -unit_s[backup]
    return linprog(np.ones(len(ends)), A_ub=rows, b_ub=np.full(len(rows), -0.3), bounds=(0.05, 15))


@pytest.mark.parametrize(("kind", "curve"), [("phase", "iec_si"), ("phase", "ieee_vi"), ("earth", "iec_vi")])
def test_dials_in_a_mesh_are_those_of_a_linear_program(kind, curve):
    grid = guarded_everywhere(drawn(MESH, {"a": 0.1, "c": 0.15}), kinds=[kind], curve=curve, dial_step=1e-4)
    found = needed(grid)
    dials, program = np.array([each["dial"] for each in found]), least_dials_by_program(grid, found, kind == "earth")
    assert {each["status"] for each in found} == {"ok"} and dials.max() > 0.15
    assert dials == pytest.approx(program.x, abs=5e-4) and (dials > program.x - 1e-5).all()


def test_definite_time_cannot_grade_round_a_ring_with_two_sources():
    grid = drawn({"ab": 0.1, "bc": 0.1, "ca": 0.1}, {"a": 0.05, "b": 0.05, "c": 0.05})
    found = needed(guarded_everywhere(grid, kinds=["phase"], curve="definite", ct_pu=0.05), preferred_sensitivity=20.0)
    assert {each["status"] for each in found} == {"no_grading"}
    assert all(each["dial"] <= 2 and not each["primaries"][0]["grades"] for each in found)


def test_a_load_near_the_fault_current_leaves_no_pickup():
    grid = with_relays(drawn({"ab": 0.9}, {"a": 0.1}, loads=Loads.of(id=["L"], bus=1, p_mw=70.0)), {"ab@a": {}})
    (found,) = needed(grid)
    assert found["status"] == "insensitive" and found["pickup_a"] >= 1.2 * 0.7 * AMPERES and found["sensitivity"] < 1.3


def test_a_lowest_dial_that_is_too_slow():
    assert needed(feeder(curve="iec_lti", least_dial=0.5))[2]["status"] == "too_slow"


def test_a_pickup_comes_down_to_back_up_the_next_line():
    grid = with_relays(drawn({"ab": 0.1, "bc": 1.3}, {"a": 0.1}), {"ab@a": {}, "bc@b": {}})
    first, _ = needed(grid)
    assert first["pickup_a"] <= np.sqrt(3) / 2 * AMPERES / 1.5 / 1.1 and first["primaries"][0]["backed_up"]
