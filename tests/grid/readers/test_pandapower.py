import copy
import json

import numpy as np
import pytest

from tests.support.imported import flow_of, noted, read_mutants, row_of
from tests.support.places import Peer
from zonewatch.faults.iec60909.currents import short_circuits
from zonewatch.faults.options import FaultOptions
from zonewatch.grid.readers import read_grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch.inputs.errors import InputError

pp = Peer("pandapower")
networks = Peer("pandapower.networks")
shortcircuit = Peer("pandapower.shortcircuit")
pytestmark = pytest.mark.filterwarnings("ignore:::pandapower")


@pytest.fixture(scope="module")
def template():
    """380 kV feeder -T3- 110 kV ring with a power station unit -T- 20 kV with a motor and a converter."""
    net = pp.create_empty_network(sn_mva=1)
    pp.create_buses(net, 8, [380, 110, 110, 110, 30, 20, 10, 20], index=[0, 1, 2, 3, 4, 5, 6, 17])
    levels = {"s_sc_max_mva": 9000, "s_sc_min_mva": 5000, "rx_max": 0.1, "rx_min": 0.1}
    pp.create_ext_grid(net, 0, 1.02, 5, x0x_max=2, r0x0_max=0.15, x0x_min=2, r0x0_min=0.15, **levels)
    zero = {"r0_ohm_per_km": 0.3, "x0_ohm_per_km": 1.2, "c0_nf_per_km": 0, "endtemp_degree": 80}
    for start, end, km, parallel in ((1, 2, 20, 2), (2, 3, 15, 1), (3, 1, 30, 1)):
        pp.create_line_from_parameters(
            net, start, end, km, 0.12, 0.39, 9, 0.6, parallel=parallel, g_us_per_km=0.1, **zero
        )
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_pos": 0, "tap_max": 0, "tap_step_percent": 1.5}
    taps |= {"tap_changer_type": "Ratio"}
    pp.create_transformer3w_from_parameters(
        net, 0, 1, 4, 400, 120, 30, 350, 300, 50, 21, 7, 10, 0.26, 0.16, 0.16, 120, 0.1, shift_lv_degree=150, **taps
    )
    for side, percent in (("hv", 19), ("mv", 6), ("lv", 9)):
        net.trafo3w[[f"vk0_{side}_percent", f"vkr0_{side}_percent"]] = percent, 0.2
    net.trafo3w["vector_group"] = "YNynd"
    taps |= {"mag0_percent": 100, "mag0_rx": 0, "si0_hv_partial": 0.9, "shift_degree": 150, "vkr0_percent": 0.4}
    for high, low, mva, low_kv, group in ((2, 5, 40, 21, "Dyn"), (3, 6, 100, 10.5, "YNd")):
        pp.create_transformer_from_parameters(
            net, high, low, mva, 115, low_kv, 0.4, 12, 30, 0.2, vector_group=group, vk0_percent=11, xn_ohm=4, **taps
        )
    net.trafo["power_station_unit"], net.trafo["pt_percent"] = [False, True], 0.0
    nameplate = {"sn_mva": 100, "vn_kv": 10.5, "xdss_pu": 0.16, "rdss_ohm": 0.005, "cos_phi": 0.9}
    pp.create_gen(net, 6, 60, 1.03, power_station_trafo=1, pg_percent=0, **nameplate)
    pp.create_switch(net, 5, 17, "b", type="DS")
    pp.create_switch(net, 3, 2, "l")
    pp.create_load(net, 17, 20, 6, scaling=0.9)
    pp.create_load(net, 4, 10, 2)
    pp.create_motor(net, 5, 2, 0.88, 96, 80, cos_phi_n=0.9, efficiency_n_percent=97, lrc_pu=5, rx=0.1, vn_kv=20)
    return net


@pytest.fixture
def net(template):
    return copy.deepcopy(template)


def imported(net, tmp_path):
    pp.to_json(net, str(tmp_path / "net.json"))
    return read_grid(tmp_path / "net.json")


def assert_same_flow(net, tmp_path):
    grid = imported(net, tmp_path)
    pp.runpp(net, numba=False, calculate_voltage_angles=True, voltage_depend_loads=False, init="dc")
    flow, theirs = flow_of(grid), net.res_bus.fillna(0)
    expected = theirs.vm_pu * np.exp(1j * np.radians(theirs.va_degree))
    np.testing.assert_allclose(flow.voltage[[grid.buses.index[str(bus)] for bus in net.bus.index]], expected, atol=1e-6)
    lines = [grid.branches.index[f"line-{line}"] for line in net.line.index]
    np.testing.assert_allclose(flow.from_mva[lines].real, net.res_line.p_from_mw, atol=1e-4)
    return grid


def test_pandapowers_example_with_all_its_elements_gives_its_flow(tmp_path):
    net = networks.example_multivoltage()
    grid = assert_same_flow(net, tmp_path)
    assert len(grid.switches) == (net.switch.et == "b").sum() and not grid.switches.closed.all()


@pytest.mark.parametrize(
    ("table", "changes"),
    [
        ("trafo", {"tap_pos": 3}),
        ("trafo", {"tap_pos": -4, "tap_side": "lv", "tap_step_degree": 20, "parallel": 2}),
        ("trafo", {"tap_pos": 3, "tap_side": "lv", "tap_changer_type": "Ideal"}),
        ("trafo3w", {"tap_pos": 3, "tap_side": "mv"}),
        ("trafo3w", {"tap_pos": -2, "tap_at_star_point": True, "tap_step_degree": 0}),
        ("trafo3w", {"tap_pos": 2, "tap_at_star_point": True, "tap_step_degree": 0, "tap_side": "lv"}),
        ("switch", {"closed": False}),
    ],
)
def test_taps_and_switches_give_pandapowers_flow(net, tmp_path, table, changes):
    for column, value in changes.items():
        net[table][column] = value
    assert_same_flow(net, tmp_path)


def test_the_other_injections_give_pandapowers_flow(net, tmp_path):
    pp.create_storage(net, 5, 2, 10, q_mvar=0.5)
    pp.create_sgen(net, 17, 5, -1, scaling=0.5)
    pp.create_ward(net, 2, 3, 1, 2, -1)
    pp.create_shunt(net, 4, -3, 0.1, vn_kv=33, step=2, max_step=3)
    pp.create_asymmetric_load(net, 5, 0.1, 0.2, 0.3, 0.1)
    pp.create_dcline(net, 1, 3, 20, 1.5, 0.3, 1.07, 1.07)
    net.bus.loc[17, "in_service"] = False
    assert_same_flow(net, tmp_path)


def test_a_second_external_grid_keeps_its_stored_power(net, tmp_path):
    pp.create_ext_grid(net, 2, 1.06, 4)
    pp.runpp(net, numba=False, calculate_voltage_angles=True, init="dc")
    assert noted(assert_same_flow(net, tmp_path), "warning", "ext_grid-1")


def test_a_tap_characteristic_gives_pandapowers_flow(net, tmp_path):
    step = {
        "id_characteristic": 0,
        "step": 2,
        "voltage_ratio": 1.04,
        "angle_deg": 3,
        "vk_percent": 14,
        "vkr_percent": 1,
    }
    net["trafo_characteristic_table"] = type(net.bus)([step])
    net.trafo.loc[0, ["tap_pos", "id_characteristic_table", "tap_dependency_table"]] = 2, 0, True
    assert_same_flow(net, tmp_path)


def test_switches_ratings_and_costs_are_kept(net, tmp_path):
    net.switch.loc[1, "closed"] = False
    pp.create_poly_cost(net, 0, "gen", 30, 100, cp2_eur_per_mw2=0.1)
    pp.create_pwl_cost(net, 0, "ext_grid", [[0, 50, 10], [50, 80, 20]])
    pp.create_measurement(net, "v", "bus", 1.0, 0.01, 1)
    grid = imported(net, tmp_path)
    assert Snapshot.normal(grid).closed.sum() == len(grid.breakers) - 1
    assert not grid.breakers.normally_closed[grid.breakers.index["line-2@3"]]
    assert grid.breakers.find("switch-1") == grid.breakers.find("line-2@3")
    assert row_of(grid, "switches", "switch-0")["kind"] == "disconnector"
    assert row_of(grid, "branches", "line-0")["rating_mva"] == pytest.approx(3**0.5 * 110 * 1.2)
    assert row_of(grid, "generators", "gen-0")["cost_per_mwh"] == 30
    assert grid.cost_points.cost_per_h.tolist() == [0, 500, 1100]
    assert noted(grid, "ignored", "measurement")


def ours_and_theirs(net, tmp_path, fault, case="max", **settings):
    ours = short_circuits(Snapshot.normal(imported(net, tmp_path)), FaultOptions(), minimum=case == "min")
    shortcircuit.calc_sc(net, fault=fault, case=case, **settings)
    return ours, net.res_bus_sc


@pytest.mark.parametrize("on_load", [True, False])
def test_iec_60909_currents_are_pandapowers(net, tmp_path, on_load):
    """Also at bus 6, inside the power station unit."""
    net.trafo["oltc"] = on_load
    net.gen["pg_percent"] = 0 if on_load else 5
    net.trafo["tap_pos"] = 0
    ours, theirs = ours_and_theirs(net, tmp_path, "3ph", ip=True, kappa_method="C")
    np.testing.assert_allclose(ours.i3ph_ka[:8], theirs.ikss_ka, rtol=1e-4)
    np.testing.assert_allclose(ours.ip_ka[:8], theirs.ip_ka, rtol=1e-4)
    ours, theirs = ours_and_theirs(net, tmp_path, "2ph")
    np.testing.assert_allclose(ours.i2ph_ka[:8], theirs.ikss_ka, rtol=1e-4)


def test_iec_60909_earth_fault_currents_are_pandapowers(net, tmp_path):
    earthed = [0, 1, 2, 3, 5, 7]
    ours, theirs = ours_and_theirs(net, tmp_path, "1ph")
    np.testing.assert_allclose(ours.i1ph_ka[earthed], theirs.ikss_ka.iloc[earthed], rtol=1e-3)
    assert ours.status[[4, 6]].tolist() == ["unearthed"] * 2


def test_iec_60909_minimum_currents_are_pandapowers(net, tmp_path):
    """Without the generator, which pandapower corrects even for minimum currents."""
    net.gen["in_service"] = False
    pp.create_sgen(net, 5, 5, sn_mva=10, k=1.2)
    ours, theirs = ours_and_theirs(net, tmp_path, "3ph", "min")
    np.testing.assert_allclose(ours.i3ph_ka[:8], theirs.ikss_ka, rtol=1e-4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"bus": []}', "not a pandapower network"),
        ('{"bus": \n}', "line 2, column 1: this is not JSON"),
        ("[" * 100_000, "nested too deeply"),
        ('{"bus": {"_class": "DataFrame", "_object": "{}"}}', "table bus: it must have columns"),
    ],
    ids=range(4),
)
def test_other_json_is_refused(tmp_path, text, message):
    (tmp_path / "net.json").write_text(text)
    with pytest.raises(InputError, match=message):
        read_grid(tmp_path / "net.json")


def test_bad_rows_are_named(net, tmp_path):
    net.load.loc[1, "bus"] = 99
    net.trafo.loc[0, "vkr_percent"] = 20
    with pytest.raises(InputError, match=r"(?s)trafo 0: the resistance .* exceeds.*load 1: bus names bus 99"):
        imported(net, tmp_path)


@pytest.mark.filterwarnings("error:::zonewatch")
def test_mutants_load_or_are_refused(net, tmp_path):
    document = json.loads(pp.to_json(net))
    tables = ("bus", "line", "trafo", "trafo3w", "ext_grid", "gen", "load", "motor", "switch")
    document["_object"] = {table: document["_object"][table] for table in tables}
    assert 0 < read_mutants(tmp_path / "net.json", json.dumps(document), 120) < 120
