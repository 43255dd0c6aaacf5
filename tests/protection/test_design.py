from dataclasses import replace

import numpy as np
import pytest

from tests.support.coordination import single_outages
from tests.support.relay_grids import double_circuit, drawn, engine_of, random_grid
from zonewatch.faults.options import FaultOptions
from zonewatch.grid.network import Couplings
from zonewatch.protection.design.cases import CaseSweep, DesignCases
from zonewatch.protection.design.groups import design_groups
from zonewatch.protection.distance.audit import audit_outages
from zonewatch.protection.distance.options import ProtectionOptions
from zonewatch.protection.distance.stored_groups import from_table, to_table
from zonewatch.protection.sweep import DistanceSweep, Outage, with_relay_outages


def designed(grid, **options):
    outages = with_relay_outages(grid, single_outages(grid))
    return design_groups(grid, FaultOptions(), ProtectionOptions(**options), outages), outages


def column(design, relay, name):
    return getattr(design.groups, name)[design.groups.relay == design.normal.grid.relays.index[relay]].tolist()


@pytest.mark.parametrize(("seed", "groups"), [(0, 4), (1, 4), (2, 2), (3, 1)])
def test_what_the_design_calls_covered_has_an_adequate_group_in_the_audit(seed, groups):
    grid = random_grid(seed)
    design, outages = designed(grid, groups=groups)
    grid = replace(grid, groups=design.groups)
    assert not list(design.groups.problems(grid)) and design.groups.group.max() == groups
    audits = audit_outages(DistanceSweep(grid, FaultOptions(), ProtectionOptions(), outages))
    listed = {(each.relay, each.outage) for each in design.uncovered}
    stuck = {(relay, each.id) for each in audits for relay in each.no_adequate_group}
    assert all(case in listed or (case[0], None) in listed for case in stuck)
    assert groups == 1 or any(each.unsafe for each in audits)


def test_one_group_needs_time_where_two_do_not():
    grid = drawn({"ab": 0.1, "bc": 0.1}, {"a": 0.1, "b": 0.1})
    assert column(designed(grid, groups=1, infeed="present")[0], "ab@a", "t2_s") == [0.6]
    design, _ = designed(grid, groups=2, infeed="present")
    assert not design.uncovered
    assert column(design, "ab@a", "x2_ohm") == pytest.approx([27.175, 12], abs=1e-3)
    assert column(design, "ab@a", "t2_s") == [0.35, 0.35]


def test_zones_that_overlap_in_a_row_are_graded_in_a_row_as_far_as_allowed():
    grid = drawn({"ab": 1.0, "bc": 0.1, "cd": 0.01, "de": 0.001}, {"a": 0.1})
    design, _ = designed(grid, groups=1)
    assert [column(design, relay, "t2_s") for relay in ("ab@a", "bc@b", "cd@c", "de@d")] == [
        [1.1],
        [0.85],
        [0.6],
        [0.35],
    ]
    short_of_time = designed(grid, groups=1, max_t2_s=0.85)[0]
    assert [each.check for each in short_of_time.uncovered if each.outage is None] == ["zone2_selectivity"]
    assert short_of_time.groups.t2_s.max() == 0.85


def test_a_double_circuit_gets_a_compensation_for_each_state():
    design, outages = designed(double_circuit())
    assert "ab2 earthed" in [outage.id for outage in outages] and not design.uncovered
    assert {1.167, 0.417} <= set(column(design, "ab1@a", "k0"))


@pytest.mark.parametrize("k0_form", ["k0", "kr_kn", "z0_z1"])
def test_groups_in_a_relays_own_units_read_back(k0_form):
    grid = drawn({"ab": {"x_pu": 0.1, "r_pu": 0.02, "x0_pu": 0.33, "r0_pu": 0.1}}, {"a": 0.1})
    own = {"ct_primary_a": 600, "ct_secondary_a": 1, "vt_primary_v": 1e5, "vt_secondary_v": 100, "step_ohm": 0.05}
    relays = grid.relays.with_columns(**own, ohms="secondary", resistance="phase", k0_form=k0_form)
    engine, rows = engine_of(replace(grid, relays=relays)), np.array([0])
    needed = engine.normal.zones.take(rows)
    groups = to_table(engine.layout, rows, np.array([1]), needed, engine.options)
    assert (groups.x1_ohm[0], groups.x2_ohm[0]) == pytest.approx((5.1, 7.2))
    assert groups.r2pe_ohm[0] == pytest.approx(needed.rpe_ohm[0, 1] * 0.6 / 2, abs=0.05)
    assert np.round(groups.r2pe_ohm[0] / 0.05, 6) % 1 == 0
    back = from_table(engine.layout, groups)
    assert back.reaches() == pytest.approx(needed.reaches(), abs=0.05 / 0.3)
    assert back.k0 == pytest.approx(needed.k0, abs=2e-3)
    if k0_form == "kr_kn":
        assert (groups.kr[0], groups.kn[0]) == (1.333, 0.767)


def test_a_coupling_that_makes_zone1_overreach_gets_its_own_compensation():
    #  Ga - a --ab-- b --bc-- c - Gc. The two lines share towers, and a fault at b draws their currents opposite ways.
    line = {"x_pu": 0.1, "x0_pu": 0.3}
    grid = drawn(
        {"ab": line, "bc": line}, {"a": 0.1, "c": 0.1}, couplings=Couplings.of(branch_a=[0], branch_b=[1], xm_pu=0.1)
    )
    design, _ = designed(grid)
    assert not design.uncovered
    assert column(design, "ab@a", "k0")[0] == pytest.approx((30 - 10 - 10) / 30, abs=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_outages_worked_out_together_give_what_each_gives_alone(seed):
    grid = random_grid(seed)
    outages = [Outage(name, tuple(grid.breakers.find(name))) for name in (*grid.branches.id, *grid.generators.id)]
    sweep = CaseSweep(grid, FaultOptions(), ProtectionOptions(), outages)
    together = sweep.cases_of(range(len(outages)))
    alone = DesignCases.joined([sweep.cases_of(range(number, number + 1)) for number in range(len(outages))])
    assert len(together.fault_case) > 100
    for name in ("outage", "relay", "fault_case"):
        assert getattr(together, name).tolist() == getattr(alone, name).tolist()
    for name in ("quantities", "zones", "faults"):
        for found, expected in zip(getattr(together, name).arrays(), getattr(alone, name).arrays(), strict=True):
            np.testing.assert_allclose(found, expected, rtol=1e-9)
