"""Ordinary grids on which other tools have failed."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.lightsim import case_tables
from tests.support.linear_grids import changed, drawn, obvious_flow
from tests.support.places import matpower_grid, public_file
from zonewatch.grid.readers import read_grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch.inputs.errors import UnsolvedError
from zonewatch.inputs.jsontext import to_json
from zonewatch.security.dc.engine import screen_dc
from zonewatch.security.dc.flow import dc_flow
from zonewatch.security.options import SecurityOptions

TRIANGLE = [(1, 2, 0.1, 100), (1, 3, 0.1, 100), (2, 3, 0.1, 100)]


def screened(grid, opened=()):
    record = screen_dc(Snapshot.normal(grid).switched(opened), SecurityOptions()).record()
    assert "null" not in to_json(record["contingencies"])
    outages = {
        row["id"]: (row["status"], row["lost_load_mw"], row["lost_generation_mw"]) for row in record["contingencies"]
    }
    return outages, {(row["contingency"], row["element"]): row["value"] for row in record["violations"]}, record


@pytest.mark.parametrize("case", ["case14", "case300", "case1354pegase"])
def test_the_flow_equals_that_of_matpowers_python_port(case):
    from pandapower.pypower.makeBdc import makeBdc
    from scipy.sparse.linalg import spsolve

    tables = case_tables(case)
    bus, unit, branch, base = (
        tables["bus"],
        tables["gen"],
        np.pad(tables["branch"], ((0, 0), (0, 20))),
        tables["baseMVA"],
    )
    row = np.vectorize({number: place for place, number in enumerate(bus[:, 0])}.get)
    branch[:, :2], at, bus[:, 0] = row(branch[:, :2]), row(unit[:, 0]), np.arange(len(bus))
    matrix, to_flow, bus_shift, flow_shift = makeBdc(bus, branch)[:4]
    net = (np.bincount(at, unit[:, 1] * unit[:, 7], len(bus)) - bus[:, 2] - bus[:, 4]) / base - bus_shift
    free, angle = bus[:, 1] != 3, np.radians(bus[:, 8]) * (bus[:, 1] == 3)
    angle[free] = spsolve(matrix.tocsr()[free][:, free], (net - matrix @ angle)[free]).real
    flow = dc_flow(Snapshot.normal(matpower_grid(case)))
    assert flow.va_deg == pytest.approx(np.degrees(angle), abs=1e-8)
    assert flow.p_from_mw == pytest.approx((to_flow @ angle + flow_shift).real * base, abs=1e-6)


def test_a_bridge_reports_what_it_cuts_off_and_the_rest_is_still_checked():
    grid = drawn([*TRIANGLE, (3, 4, 0.1, 0)], [(1, 70, 400), (4, 120, 200)], {3: 180, 4: 10})
    outages, pairs, _ = screened(grid)
    assert outages["3-4-1"] == ("islanding", 10, 120)
    assert pairs["3-4-1", "1-3-1"] == pytest.approx(120)


def test_a_reference_behind_a_bridge_is_the_part_that_is_lost():
    grid = drawn([*TRIANGLE, (3, 4, 0.1, 0)], [(4, 0, 400), (1, 30, 200)], {2: 180}, reference=4)
    outages, pairs, _ = screened(grid)
    assert (outages["3-4-1"], outages["G4-1"]) == (("islanding", 0, 150), ("violated", 0, 150))
    assert (pairs["3-4-1", "1-2-1"], pairs["G4-1", "1-2-1"]) == pytest.approx((120, 120))


def test_the_only_source_takes_all_load_with_it():
    assert screened(drawn(TRIANGLE, [(1, 0, 400)], {2: 90}))[0]["G1-1"] == ("islanding", 90, 90)


def test_a_lost_reference_is_replaced_and_named():
    record = screened(drawn(TRIANGLE, [(1, 0, 400), (2, 0, 50), (3, 0, 90)], {2: 60}), ["G1-1"])[2]
    assert "G3-1 at bus 3 was chosen as the reference" in record["notes"][0]


def test_a_phase_shifter_that_carries_nothing_can_go_out_or_take_over():
    grid = drawn([(1, 2, 0.1, 90), (1, 2, 0.1, 90)], [(1, 0, 400)], {2: 100})
    grid = changed(grid, branches={"shift_deg": [0, np.degrees(0.1)]})
    assert dc_flow(Snapshot.normal(grid)).p_from_mw == pytest.approx([100, 0])
    assert screened(grid)[1] == pytest.approx({(None, "1-2-1"): 100, ("1-2-1", "1-2-2"): 100, ("1-2-2", "1-2-1"): 100})


def test_a_line_that_is_open_at_one_end_carries_nothing_and_is_no_outage():
    outages, pairs, _ = screened(drawn(TRIANGLE, [(1, 0, 400)], {2: 120}), ["1-2-1@2"])
    assert "1-2-1" not in outages and (pairs[None, "1-3-1"], pairs[None, "2-3-1"]) == pytest.approx((120, 120))


def test_a_tie_merges_its_buses_has_its_flow_and_can_go_out():
    grid = drawn([(1, 2, 0.0, 500), (1, 2, 0.1, 50), (2, 3, 0.1, 0)], [(1, 0, 400)], {2: 20, 3: 60})
    assert dc_flow(Snapshot.normal(grid)).p_from_mw == pytest.approx([80, 0, 60])
    _, pairs, record = screened(grid)
    assert pairs == pytest.approx({("1-2-1", "1-2-2"): 80}) and record["unmonitored"] == ["1-2-1", "2-3-1"]


def test_a_branch_with_only_resistance_is_solved_with_a_note():
    flow = dc_flow(
        Snapshot.normal(changed(drawn(TRIANGLE, [(1, 0, 400)], {2: 90}), branches={"x_pu": [0, 1, 1], "r_pu": 0.1}))
    )
    assert flow.p_from_mw[0] == pytest.approx(90, abs=1e-3) and "without reactance" in flow.notes[0]


def test_negative_reactance_is_solved_and_an_outage_that_leaves_a_resonance_is_unsolved():
    grid = drawn([(1, 2, 0.1, 500), (1, 2, -0.1, 500), (1, 2, 0.2, 500)], [(1, 0, 400)], {2: 100})
    outages, pairs, _ = screened(grid)
    assert outages["1-2-3"][0] == "unsolved" and not any(outage == "1-2-3" for outage, _ in pairs)
    assert outages["1-2-1"][0] == "secure"
    with pytest.raises(UnsolvedError):
        screened(grid, ["1-2-3"])


def test_each_island_is_solved_by_itself_even_one_of_one_bus():
    grid = drawn([(1, 2, 0.1, 0), (2, 3, 0.1, 0), (3, 4, 0.1, 0)], [(1, 5, 99), (3, 5, 99)], {2: 10, 3: 20, 4: 30})
    flow = dc_flow(Snapshot.normal(grid).switched(["2-3-1", "3-4-1"]))
    assert (flow.generation_mw.tolist(), flow.p_from_mw.tolist()) == (
        pytest.approx([10, 20]),
        pytest.approx([10, 0, 0]),
    )
    assert np.isnan(flow.va_deg).tolist() == [False, False, False, True]


def test_a_violation_that_exists_already_is_in_every_pair_but_once_among_the_worst():
    grid = drawn([*TRIANGLE, (3, 4, 0.1, 20)], [(1, 0, 400)], {4: 30, 2: 80})
    screening = screen_dc(Snapshot.normal(grid), SecurityOptions())
    pairs = [row for row in screening.record()["violations"] if row["element"] == "3-4-1"]
    assert [row["contingency"] for row in pairs] == [None, "1-2-1", "1-3-1", "2-3-1"]
    assert all(row["pre_existing"] for row in pairs)
    worst = [(row["contingency"], row["element"], row["pre_existing"]) for row in screening.records(screening.worst)]
    assert worst == [(None, "3-4-1", True), ("1-2-1", "1-3-1", False), ("1-3-1", "1-2-1", False)]


def test_a_grid_of_one_bus_has_nothing_but_its_generator_to_lose():
    grid = drawn([(1, 2, 0.1, 0)], [(1, 0, 99)], {1: 10})
    alone = replace(grid, buses=grid.buses.take([0]), branches=grid.branches.take([]))
    assert screened(alone)[0] == {"G1-1": ("islanding", 10, 10)}


@pytest.mark.parametrize("name", ["matpower/case7_tplgy.m", "matpower/case3.m", "psse/v35_ieee14_node_breaker.raw"])
def test_public_files_with_islands_links_and_switches(name):
    snapshot = Snapshot.normal(read_grid(public_file(name)))
    screening = screen_dc(snapshot, SecurityOptions(busbar_outages=True))
    assert screening.flow_mw == pytest.approx(obvious_flow(snapshot)[0], abs=1e-6)
    assert not screening.unsolved.any()
