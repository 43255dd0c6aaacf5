import pickle
from dataclasses import replace

import numpy as np
import pytest

from tests.support.ac_grids import awkward_grid
from tests.support.places import matpower_grid
from zonewatch.grid.measurements import Points
from zonewatch.grid.snapshot import Snapshot
from zonewatch.security.ac.flow import solve_flow, solved_flow
from zonewatch.security.ac.options import AcOptions

DEFAULTS = AcOptions()


def flow_of(grid, *opened, **options):
    return solved_flow(Snapshot.normal(grid).switched(opened), AcOptions(**options))


@pytest.mark.parametrize("distributed_slack", [False, True])
def test_kirchhoff_and_ohm_hold_at_every_bus_and_branch(distributed_slack):
    grid = awkward_grid()
    flow, branches = flow_of(grid, distributed_slack=distributed_slack), grid.branches
    left = flow.bus_mva.copy()
    np.subtract.at(left, flow.end_bus, flow.end_mva)
    left[grid.buses.index["f"]] -= (1 - 8j) * flow.vm_pu[grid.buses.index["f"]] ** 2
    left[grid.buses.index["b"]] += left[grid.buses.index["b2"]]
    assert np.abs(np.delete(left, grid.buses.index["b2"])).max() < 1e-5
    for row in np.flatnonzero(flow.snapshot.topology.branch_closed & ~branches.is_tie):
        v_from, v_to = flow.voltage[[branches.from_bus[row], branches.to_bus[row]]]
        inner = v_from / (branches.tap[row] * np.exp(1j * np.radians(branches.shift_deg[row])))
        series, half = (inner - v_to) / branches.z_pu[row], 0.5j * branches.b_pu[row]
        at_from = inner * np.conj(series + half * inner)
        at_from += abs(v_from) ** 2 * (branches.g_from_pu[row] - 1j * branches.b_from_pu[row])
        at_to = v_to * np.conj((half + branches.g_to_pu[row] + 1j * branches.b_to_pu[row]) * v_to - series)
        assert [flow.from_mva[row], flow.to_mva[row]] == pytest.approx([100 * at_from, 100 * at_to])


def test_a_line_open_at_one_end_is_a_line_to_an_empty_bus():
    grid = awkward_grid()
    row = grid.branches.index["c-i"]
    unloaded = replace(grid, loads=grid.loads.take(grid.loads.id != "Li"))
    closed = solved_flow(Snapshot.normal(unloaded).switched(closed=["c-i"]), DEFAULTS)
    flow = flow_of(grid)
    assert flow.from_mva == pytest.approx(closed.from_mva, abs=1e-5)
    assert flow.from_mva[row].imag < -3
    assert flow.to_mva[row] == flow.voltage[grid.buses.index["i"]] == 0


def test_a_tie_carries_what_a_very_short_line_would():
    grid = awkward_grid()
    short = replace(grid, branches=grid.branches.with_columns(x_pu=grid.branches.x_pu + 1e-6 * grid.branches.is_tie))
    assert flow_of(grid).end_mva == pytest.approx(flow_of(short).end_mva, abs=5e-3)


@pytest.mark.parametrize("name", ["case118", "case300", "case_ACTIVSg500"])
def test_each_unit_holds_its_voltage_or_is_at_the_limit_that_stops_it(name):
    grid = matpower_grid(name)
    flow, units = flow_of(grid), grid.generators
    topology = flow.snapshot.topology
    checked = topology.generator_on & units.holds_voltage & ~np.isin(units.bus, topology.reference_bus)
    q, error = flow.generator_mva.imag[checked], (flow.vm_pu[units.bus] - units.v_set_pu)[checked]
    low, high = units.q_min_mvar[checked], units.q_max_mvar[checked]
    assert (np.abs(error) > 1e-6).any()
    assert ((q > low - 1e-3) & (q < high + 1e-3)).all()
    assert q[error < -1e-6] == pytest.approx(high[error < -1e-6], abs=1e-4)
    assert q[error > 1e-6] == pytest.approx(low[error > 1e-6], abs=1e-4)
    assert flow_of(grid, q_limits=False).vm_pu[units.bus][checked] == pytest.approx(units.v_set_pu[checked])


@pytest.mark.parametrize(
    ("low", "high", "shares"),
    [([-10, -5], [120, 60], [2 / 3, 1 / 3]), (-np.inf, np.inf, [0.5, 0.5]), ([0, -np.inf], [0, np.inf], [0, 1])],
)
def test_units_at_one_bus_share_its_reactive_power(low, high, shares):
    grid = awkward_grid()
    q_min, q_max = grid.generators.q_min_mvar.copy(), grid.generators.q_max_mvar.copy()
    q_min[1:3], q_max[1:3] = low, high
    units = grid.generators.with_columns(q_min_mvar=q_min, q_max_mvar=q_max)
    q = flow_of(replace(grid, generators=units)).generator_mva.imag[1:3]
    assert q / q.sum() == pytest.approx(shares)


@pytest.mark.parametrize(("weights", "shares"), [(np.nan, [300, 100, 50, 60]), ([0, 1, np.nan, 3, 5, 0], [0, 1, 0, 3])])
def test_distributed_slack_goes_by_weight_or_size_within_each_island(weights, shares):
    grid = awkward_grid()
    flow = flow_of(replace(grid, generators=grid.generators.with_columns(slack_weight=weights)), distributed_slack=True)
    moved = flow.generator_mva.real - grid.generators.p_mw
    assert flow.slack_mw[0] > 10
    assert moved == pytest.approx([*flow.slack_mw[0] * np.array(shares) / sum(shares), 0, flow.slack_mw[1]])


def test_a_lost_reference_is_replaced_and_named():
    flow = flow_of(awkward_grid(), "Ga")
    assert "Gh1 at bus h was chosen as its island's reference" in flow.notes
    assert any(note.startswith("the reference Gh1 gives") and "more than it can" in note for note in flow.notes)


def test_an_island_of_one_bus_is_solved():
    flow = flow_of(awkward_grid(), "d-e")
    assert flow.generator_mva[3] == pytest.approx(10 + 3j)


def test_an_island_without_a_solution_leaves_the_others_solved():
    grid = awkward_grid()
    heavy = replace(grid, loads=grid.loads.with_columns(p_mw=np.where(grid.loads.id == "Lk", 5000, grid.loads.p_mw)))
    flow = solve_flow(Snapshot.normal(heavy))
    assert not flow.converged and "bus k" in flow.failure
    assert np.isnan([*flow.vm_pu[-2:], flow.from_mva[-1], flow.generator_mva[-1], flow.losses_mw]).all()
    assert flow.voltage[:-2] == pytest.approx(flow_of(grid).voltage[:-2], abs=1e-7)
    assert solve_flow(Snapshot.normal(grid), start=flow).voltage == pytest.approx(flow_of(grid).voltage, abs=1e-7)


def test_a_grid_without_a_source_is_dead():
    grid = awkward_grid()
    flow = flow_of(grid, *grid.generators.id)
    assert not flow.voltage.any() and not flow.end_mva.any() and not flow.generator_mva.any()


def test_a_warm_start_saves_steps_and_a_bad_one_does_no_harm():
    snapshot = Snapshot.normal(matpower_grid("case118"))
    before, after = solve_flow(snapshot), snapshot.switched(["1-2-1"])
    cold, warm = solve_flow(after), solve_flow(after, start=pickle.loads(pickle.dumps(before)))
    assert warm.iterations < cold.iterations
    scrambled = 0.3 * np.exp(1j * np.random.default_rng(1).uniform(-3, 3, 118))
    for flow in (warm, solve_flow(after, start=scrambled)):
        assert flow.voltage == pytest.approx(cold.voltage, abs=1e-7)


@pytest.mark.parametrize("shift_deg", [30, 150, 180, -150])
@pytest.mark.parametrize("reference_deg", [0, 50])
def test_no_start_leads_to_a_false_root_behind_a_transformer_that_turns_the_phase(shift_deg, reference_deg):
    """A unit holds the far side, so that the equations have a second root at ordinary voltages."""
    grid = awkward_grid()
    turned = replace(
        grid,
        branches=grid.branches.with_columns(
            shift_deg=grid.branches.shift_deg + shift_deg * (grid.branches.id == "c-d")
        ),
        buses=grid.buses.with_columns(va_deg=reference_deg * grid.buses.is_reference),
    )
    options, snapshot = AcOptions(q_limits=False), Snapshot.normal(turned)
    plain, dead = flow_of(grid, q_limits=False), solve_flow(snapshot.switched(["c-d", "Ge"]), options)
    for start in (None, plain, dead):
        assert solve_flow(snapshot, options, start).end_mva == pytest.approx(plain.end_mva, abs=1e-4)


def test_a_large_grid_needs_no_stored_voltages():
    grid = matpower_grid("case2848rte")
    flat = replace(grid, buses=grid.buses.with_columns(vm_pu=1, va_deg=0))
    assert flow_of(flat, q_limits=False).vm_pu == pytest.approx(flow_of(grid, q_limits=False).vm_pu, abs=1e-6)


def test_the_two_bus_line_solves_up_to_its_nose_and_no_further():
    """A lossless line of reactance x from 1 pu can give a resistive load 1 / (2 x)."""
    grid = awkward_grid()
    branches = grid.branches.with_columns(r_pu=0, b_pu=0)
    for share, solvable in ((0.999, True), (1.001, False)):
        p_mw = np.where(grid.loads.id == "Lk", share * 100 / 0.12, grid.loads.p_mw)
        loaded = replace(grid, branches=branches, loads=grid.loads.with_columns(p_mw=p_mw, q_mvar=0))
        assert solve_flow(Snapshot.normal(loaded)).converged == solvable


def test_measurements_have_the_signs_and_units_of_their_points():
    grid = awkward_grid()
    flow = flow_of(grid)
    value = dict(zip(Points(grid).names, flow.measurements().values, strict=True))
    assert (value["b2/p_mw"], value["b2/q_mvar"], value["DCe/p_mw"], value["i/v_kv"]) == (-60, -20, -10, 0)
    assert value["a/v_kv"] == pytest.approx(1.03 * 110)
    assert (value["j-k@k/p_mw"], value["j-k@k/q_mvar"]) == pytest.approx((-12, -4))
    assert value["j-k@k/i_ka"] == pytest.approx(np.hypot(12, 4) / np.sqrt(3) / value["k/v_kv"])
    assert value["Gj/i_ka"] == pytest.approx(value["j-k@j/i_ka"])


def test_without_a_base_voltage_there_are_flows_but_no_kilovolts_or_amperes():
    values = flow_of(matpower_grid("case14")).measurements().values.reshape(-1, 3)
    assert np.isfinite(values[:, :2]).all() and np.isnan(values[:, 2]).all()
