from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import least_squares

from tests.support.places import matpower_grid
from tests.support.scans import drifted, measured, normal_flow, points, scan_of
from zonewatch.grid.measurements import Measurements
from zonewatch.grid.model import Grid
from zonewatch.grid.network import Branches, Buses, Generators, Loads, Switches
from zonewatch.grid.snapshot import Snapshot
from zonewatch.inputs.jsontext import to_json
from zonewatch.security.ac.flow import solve_flow
from zonewatch.security.estimation.estimator import estimate
from zonewatch.security.estimation.network import ACTIVE, MeasurementModel
from zonewatch.security.estimation.observability import Observability
from zonewatch.security.estimation.options import EstimationOptions

OPTIONS = EstimationOptions()


@pytest.fixture(scope="module")
def model():
    return normal_flow("case118").snapshot


@pytest.fixture(scope="module")
def truth(model):
    return solve_flow(drifted(model, 1))


def named(result):
    return [bad.name for bad in result.bad_data], [(each.element, each.reported) for each in result.suspect_breakers]


def stations():
    """G - a ===== b1 -/coupler/- b2, a load on each of b1 and b2; one line to each, the second through the node n."""
    return Grid(
        name="stations",
        buses=Buses.of(id=["a", "b1", "b2", "n"], base_kv=110.0, is_reference=[True, False, False, False]),
        branches=Branches.of(id=["L1", "L2"], from_bus=[0, 0], to_bus=[1, 3], r_pu=0.01, x_pu=0.1),
        generators=Generators.of(id=["G"], bus=[0]),
        loads=Loads.of(id=["D1", "D2"], bus=[1, 2], p_mw=[80.0, 20.0], q_mvar=[20.0, 5.0]),
        switches=Switches.of(id=["coupler", "bay"], from_bus=[1, 3], to_bus=[2, 2]),
    )


def test_exact_meters_give_the_true_state_and_injections(model, truth):
    result = estimate(model, truth.measurements(), OPTIONS)
    assert (result.status, named(result)) == ("ok", ([], []))
    assert result.voltage == pytest.approx(truth.voltage, abs=1e-7)
    assert result.snapshot.p_mw.loads == pytest.approx(truth.snapshot.p_mw.loads, abs=1e-3)


def test_it_finds_the_minimum_that_a_general_optimiser_finds():
    flow = normal_flow("case9")
    scan = scan_of(flow, keep=lambda name: "@" in name or name.endswith("v_kv"))
    is_voltage = np.array([n.endswith("v_kv") for n in points(scan.grid).names])
    scan.from_ends[:, 2] = scan.to_ends[:, 2] = np.nan
    given = ~np.isnan(scan.values)
    deviation = np.where(is_voltage, 0.002 * scan.values, np.hypot(0.005 * scan.values, 0.1))

    def voltage(x):
        return x[:9] * np.exp(1j * np.append(0, x[9:]))

    def residuals(x):
        trial = replace(flow, voltage=voltage(x))
        empty = (trial.voltage * (flow.admittance.bus @ trial.voltage).conj())[[3, 5, 7]] / 2e-4
        return np.concatenate(
            [((trial.measurements().values - scan.values) / deviation)[given], empty.real, empty.imag]
        )

    best = least_squares(residuals, np.append(flow.vm_pu, np.angle(flow.voltage[1:])), xtol=1e-13, ftol=1e-13)
    assert estimate(flow.snapshot, scan, OPTIONS).voltage == pytest.approx(voltage(best.x), abs=1e-5)


def test_redundancies_equal_those_of_a_dense_inverse(model, truth, monkeypatch):
    gain = estimate(model, scan_of(truth, keep=lambda name: "@" not in name or "1" in name), OPTIONS).fit.solution.gain
    left, sizes, _ = np.linalg.svd(gain.jacobian.toarray(), full_matrices=False)
    expected = 1 - (left[:, sizes > 1e-6] ** 2).sum(axis=1)
    assert gain.redundancy() == pytest.approx(expected, abs=1e-6)
    monkeypatch.setattr("zonewatch.security.estimation.gain._ENTRIES_OF_W", 2000)
    assert gain.redundancy() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("share", [0.1, 0.3, 0.5])
def test_observability_equals_that_of_a_dense_null_space(model, share):
    network, random = MeasurementModel(model.topology), np.random.default_rng(5)
    a, b = np.eye(network.size)[network.end_at]
    flows = (a - b) * random.uniform(1, 2, (len(a), 1))
    h = np.vstack([(a - b).T @ flows, flows, -flows])
    metered = np.flatnonzero(random.random(len(h)) < np.where(np.arange(len(h)) < network.size, 0.6, share / 2))
    _, sizes, right = np.linalg.svd(h[metered])
    expected = np.abs(h[: network.size] @ right[np.count_nonzero(sizes > 1e-9) :].T).max(axis=1) > 1e-9
    assert expected.any()
    assert list(Observability.of(network, network.slot(ACTIVE, metered)).p_unknown) == list(expected)


@pytest.mark.parametrize("kinds", [("p_mw", "mvar", "v_kv", "i_ka"), ("p_mw",), ("p_mw", "v_kv"), ("i_ka", "v_kv")])
def test_the_power_flow_of_its_snapshot_is_the_estimate(model, truth, kinds):
    result = estimate(model, scan_of(truth, keep=lambda name: name.endswith(kinds)), OPTIONS)
    assert (result.status, named(result)) == ("ok" if len(kinds) == 4 else "partial", ([], []))
    assert np.abs(result.voltage) == pytest.approx(truth.vm_pu, abs=0.008)
    assert solve_flow(result.snapshot).voltage == pytest.approx(result.voltage, abs=1e-6)


@pytest.mark.parametrize("reported", ["open", "closed"])
def test_a_gross_error_and_a_wrong_breaker_together_are_both_named(model, truth, reported):
    real = truth if reported == "open" else solve_flow(truth.snapshot.switched(["23-32-1"]))
    snapshot = model.switched(["23-32-1"]) if reported == "open" else model
    result = estimate(snapshot, scan_of(real, gross=["23-25-1@23/p_mw"]), OPTIONS)
    assert named(result) == (["23-25-1@23/p_mw"], [("23-32-1", reported)])
    assert result.suspect_breakers[0].certain
    true = real.measurements().values[result.bad_data[0].point]
    assert result.bad_data[0].estimated == pytest.approx(true, abs=1.5)
    assert result.snapshot.topology is snapshot.topology
    assert solve_flow(result.corrected).voltage == pytest.approx(real.voltage, abs=2e-3)


@pytest.mark.parametrize("element", ["G10-1", "81-80-1", "12-117-1", "38-65-1@65"])
def test_wrong_states_of_generators_series_branches_spurs_and_single_ends(model, truth, element):
    name = element.partition("@")[0]
    assert named(estimate(model.switched([element]), scan_of(truth), OPTIONS)) == ([], [(name, "open")])
    result = estimate(model, scan_of(solve_flow(truth.snapshot.switched([element]))), OPTIONS)
    assert named(result) == ([], [(name, "closed")])
    assert set(result.suspect_breakers[0].breakers) == set(model.grid.breakers.find(element))


def test_a_wrong_state_without_meters_of_its_own_is_named_as_uncertain(model, truth):
    scan = scan_of(solve_flow(truth.snapshot.switched(["23-32-1"])), keep=lambda name: "23-32-1" not in name)
    result = estimate(model, scan, OPTIONS)
    assert named(result) == ([], [("23-32-1", "closed")])
    assert not result.suspect_breakers[0].certain


@pytest.mark.parametrize(
    "changed",
    [
        {"8-9-1@8/p_mw": 0.0},
        {"8-9-1@8/p_mw": 1e6},
        {"30/v_kv": 0.0},
        {"G10-1/p_mw": 300.0},
        {"10/p_mw": 4000.0},
        {"G12-1/p_mw": 9999.0},
        {"1-2-1@1/q_mvar": 50.0, "1-2-1@2/q_mvar": 70.0, "2/p_mw": 20.0, "77/v_kv": 150.0, "5-6-1@5/i_ka": 0.0},
    ],
)
def test_failed_meters_are_named_and_blame_no_breaker(model, truth, changed):
    scan = scan_of(truth, changed=changed)
    result = estimate(model.metered(scan), scan, OPTIONS)
    assert ({bad.name for bad in result.bad_data}, result.suspect_breakers) == (set(changed), ())
    assert result.voltage == pytest.approx(truth.voltage, abs=2e-3)
    assert result.snapshot.p_mw.generators.max() < 1000


def test_two_meters_that_only_check_each_other_are_both_named_and_one_alone_is_critical(model):
    result = estimate(model, measured(model.grid, {"12-117-1@117/p_mw": -20.0, "117/p_mw": -60.0}), OPTIONS)
    (bad,) = result.bad_data
    assert {bad.name, *bad.alternatives} == {"12-117-1@117/p_mw", "117/p_mw"}
    assert [points(model.grid).names[point] for point in result.critical] == list(bad.alternatives)


@pytest.mark.parametrize("values", [{"117/p_mw": -150.0, "45/p_mw": 100.0}, {"12-117-1@12/p_mw": 150.0}])
def test_a_few_meters_far_from_the_model_are_believed(model, values):
    result = estimate(model, measured(model.grid, values), OPTIONS)
    assert (result.status, result.bad_data) == ("partial", ())
    found = solve_flow(result.snapshot).measurements().values
    assert [found[points(model.grid).index[name]] for name in values] == pytest.approx(list(values.values()), abs=0.5)


def test_it_says_where_the_model_stands_in(model, truth):
    result = estimate(model, scan_of(truth, keep=lambda n: "117" not in n and not n.startswith("12/")), OPTIONS)
    assert (result.status, result.summary()["unobservable_buses"]) == ("partial", ["12", "117"])
    assert "2 of 118 buses (12, 117)" in to_json(result.summary())


def test_a_load_that_the_model_lacks_is_found(model, truth):
    extra = replace(truth.snapshot.p_mw, other=-40.0 * (model.grid.buses.id == "30"))
    (bad,) = estimate(model, scan_of(solve_flow(replace(truth.snapshot, p_mw=extra))), OPTIONS).bad_data
    assert (bad.name, bad.measured, bad.estimated) == ("30/p_mw", 0, pytest.approx(-40, abs=2))


def test_meters_noisier_than_configured_are_said_to_be_so_and_kept(model, truth):
    result = estimate(model, scan_of(truth, noise=3.0), OPTIONS)
    assert (result.bad_data, result.noise_ratio) == ((), pytest.approx(3, rel=0.15))
    assert "scatter" in result.text


def test_nothing_measured_and_nonsense_are_statuses(model, truth):
    assert estimate(model, Measurements.none(model.grid), OPTIONS).status == "unobservable"
    assert estimate(model.switched(model.grid.generators.id), scan_of(truth), OPTIONS).status == "unobservable"
    scan = scan_of(truth)
    scan.values[:] = np.random.default_rng(0).permutation(scan.values)
    result = estimate(model, scan, EstimationOptions(max_breaker_trials=1))
    assert result.status == "unsolved"
    assert np.isnan(result.voltage).all()


def test_each_island_has_its_own_estimate_and_its_own_failure(model):
    apart = model.switched(["8-9-1"]).switched(["85-86-1"])
    flow = solve_flow(apart)
    result = estimate(apart, scan_of(flow), OPTIONS)
    assert (result.status, result.voltage) == ("ok", pytest.approx(flow.voltage, abs=5e-3))
    scan = scan_of(flow, changed={"86-87-1@86/p_mw": 90.0, "86-87-1@87/q_mvar": 70.0})
    result = estimate(apart, scan, EstimationOptions(max_bad_data=1, max_breaker_trials=0))
    assert (result.status, result.summary()["unobservable_buses"]) == ("partial", ["86", "87"])
    assert "one island has no estimate" in result.text


def test_merged_buses_and_wrong_switches_of_a_node_breaker_model():
    closed = Snapshot.normal(stations())
    flow = solve_flow(drifted(closed, 2))
    result = estimate(closed, scan_of(flow), OPTIONS)
    assert (result.status, named(result)) == ("ok", ([], []))
    assert result.snapshot.p_mw.loads == pytest.approx(flow.snapshot.p_mw.loads, abs=1)
    assert named(estimate(closed.switched(["coupler"]), scan_of(flow), OPTIONS)) == ([], [("coupler", "open")])
    assert named(estimate(closed.switched(["bay"]), scan_of(flow), OPTIONS)) == ([], [("bay", "open")])
    split = scan_of(solve_flow(closed.switched(["coupler"])))
    assert named(estimate(closed, split, OPTIONS)) == ([], [("coupler", "closed")])


def test_a_warm_start_on_a_large_grid_changes_nothing_but_the_time():
    base = normal_flow("case1354pegase")
    first = estimate(base.snapshot, scan_of(base), OPTIONS)
    later = solve_flow(drifted(base.snapshot, 0, 0.01, 0), start=base)
    warm = estimate(base.snapshot, scan_of(later, 1), OPTIONS, first)
    assert warm.fit.solution.gain is first.fit.solution.gain
    assert warm.voltage == pytest.approx(estimate(base.snapshot, scan_of(later, 1), OPTIONS).voltage, abs=2e-5)
    meter = f"{matpower_grid('case1354pegase').breakers.id[20]}/p_mw"
    assert named(estimate(base.snapshot, scan_of(later, 2, gross=[meter]), OPTIONS, warm)) == ([meter], [])
