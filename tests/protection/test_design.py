from dataclasses import replace

import numpy as np
import pytest

from tests.support.coordination import advice_of, advisor_of, single_outages
from tests.support.relay_grids import double_circuit, drawn, engine_of, random_grid
from tests.support.slow_events import Fault, SlowSimulator
from zonewatch.faults.options import FaultOptions
from zonewatch.grid.network import Couplings
from zonewatch.grid.relays import Groups
from zonewatch.grid.snapshot import Snapshot
from zonewatch.protection.coordination.faults import BOLTED, FaultPlan, FaultResistance
from zonewatch.protection.coordination.options import CoordinationOptions
from zonewatch.protection.coordination.outcomes import CLEARED, UNCLEARED
from zonewatch.protection.coordination.stepping import Simulator, with_failures
from zonewatch.protection.design.cases import CaseSweep, DesignCases
from zonewatch.protection.design.groups import design_groups
from zonewatch.protection.distance.options import ProtectionOptions
from zonewatch.protection.distance.stored_groups import from_table, to_table
from zonewatch.protection.sweep import Outage, with_relay_outages


def designed(grid, closer=False, **options):
    outages = with_relay_outages(grid, single_outages(grid))
    coordination = CoordinationOptions(advise_closer=closer)
    return design_groups(grid, FaultOptions(), ProtectionOptions(**options), coordination, outages), outages


def simulated(grid, groups, plan, failing=False):
    advisor = advisor_of(replace(grid, groups=groups))
    simulator = Simulator(advisor.scheme, advisor.engine.normal.network)
    faults = plan.faults(np.arange(len(grid.branches)), advisor.scheme.tower_ohm)
    faults = with_failures(simulator, faults, breakers=True) if failing else faults
    return simulator.run(faults, np.ones(len(grid.relays), dtype=np.intp))


def column(design, relay, name):
    return getattr(design.groups, name)[design.groups.relay == design.normal.grid.relays.index[relay]].tolist()


@pytest.mark.parametrize(("seed", "groups"), [(0, 4), (3, 1)])
def test_what_the_design_calls_covered_has_an_adequate_group(seed, groups):
    grid = random_grid(seed, size=7)
    design, outages = designed(grid, groups=groups)
    grid = replace(grid, groups=design.groups)
    assert not list(design.groups.problems(grid)) and (design.groups.group.max() > 1) == (groups > 1)
    listed, advisor = {(each.relay, each.outage) for each in design.uncovered}, advisor_of(grid)
    for outage in outages:
        switching = grid.breakers.id[list(outage.opened)], None, None, grid.breakers.id[list(outage.closed)]
        advice = advice_of(advisor, *switching).distance
        for relay in grid.relays.id[advice.no_adequate_group]:
            assert (relay, outage.id) in listed or (relay, None) in listed


#  Ga - a --ab-- b --bc-- c --cd-- d - Gd      The calculated zones of the short bc are narrower than a tower footing.
SHORT_LINE = drawn({"ab": 0.3, "bc": 0.02, "cd": 0.3}, {"a": 0.1, "d": 0.1})
SHORT_LINE = replace(SHORT_LINE, branches=SHORT_LINE.branches.with_columns(rating_mva=100.0))


def test_resistive_faults_on_a_short_line_are_cleared_by_its_own_relays():
    plan = FaultPlan((0.02, 0.4, 0.98), resistances=[FaultResistance(3.0), FaultResistance(10.0)])
    assert (simulated(SHORT_LINE, Groups.of(), plan).verdict == UNCLEARED).any()
    design, _ = designed(SHORT_LINE)
    assert (simulated(SHORT_LINE, design.groups, plan).verdict == CLEARED).all()
    slow, normal = SlowSimulator(replace(SHORT_LINE, groups=design.groups)), Snapshot.normal(SHORT_LINE)
    assert slow.run(normal, {}, Fault("bc", 0.4, "AG", ohm=10.0)).verdict == "cleared"
    assert not [each for each in design.shortfalls if each.kind in ("own_faults", "selectivity")]


def test_what_no_setting_achieves_is_listed_by_relay():
    grid = replace(SHORT_LINE, branches=SHORT_LINE.branches.with_columns(x_pu=np.array([0.3, 0.001, 0.3])))
    found = {(each.relay, each.kind, each.element): each for each in designed(grid)[0].shortfalls}
    assert "fault of 10 ohm and an arc on line bc" in found["bc@b", "own_faults", "bc"].example
    assert ("ab@a", "selectivity", "bc") in found


def test_zone3_grows_to_clear_a_fault_behind_a_failed_breaker_despite_infeed():
    #  Ga - a --ab-- b --bc-- c, and a second infeed Gd - d --db-- b.
    grid = drawn({"ab": 0.1, "db": 0.1, "bc": 0.2}, {"a": 0.1, "d": 0.1})
    plan = FaultPlan((0.02, 0.98), resistances=[BOLTED])
    assert (simulated(grid, Groups.of(), plan, failing=True).verdict == UNCLEARED).any()
    assert (simulated(grid, designed(grid)[0].groups, plan, failing=True).verdict == CLEARED).all()


def test_a_relay_in_a_ring_with_no_calculated_settings_gets_a_group():
    design, _ = designed(drawn({"ab": 0.1, "bc": 0.1, "ca": 0.1, "cd": 0.1}, {"a": 0.1}))
    ids = design.normal.grid.relays.id
    assert ids[~design.normal.ok].tolist() == ["ab@b", "ca@c", "cd@d"]
    assert ids[~design.has_groups].tolist() == ["cd@d"]


def test_one_group_needs_time_where_two_do_not():
    grid = drawn({"ab": 0.1, "bc": 0.1}, {"a": 0.1, "b": 0.1})
    assert column(designed(grid, groups=1, infeed="present")[0], "ab@a", "t2_s") == [0.6]
    design, _ = designed(grid, groups=2, infeed="present")
    assert not design.uncovered
    assert column(design, "ab@a", "x2_ohm") == pytest.approx([27.175, 18.5 / 1.15], abs=1e-3)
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
