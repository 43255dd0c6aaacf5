from dataclasses import replace

import numpy as np
import pytest

from tests.support.places import matpower_grid
from tests.support.relay_grids import double_circuit, drawn, random_grid, switchings
from tests.support.slow_faults import SlowFaults
from zonewatch.faults.currents import bus_faults
from zonewatch.faults.options import FaultOptions
from zonewatch.grid.snapshot import Snapshot
from zonewatch.inputs.errors import InputError

KA = 1 / np.sqrt(3)
SOURCE = {"x1_pu": 0.2, "x0_pu": 0.1}


def faults(grid, opened=(), closed=()):
    found = bus_faults(Snapshot.normal(grid).switched(opened, closed), FaultOptions())
    return {record["id"]: record for record in found.records()}


def transformer(near, far, **columns):
    return {"kind": "transformer", "x_pu": 0.1, "x0_pu": 0.1, "winding_from": near, "winding_to": far, **columns}


def test_a_source_and_a_line_by_hand():
    found = faults(drawn({"ab": 0.1}, {"a": SOURCE}))["b"]
    assert found["i3ph_ka"] == pytest.approx(KA / 0.3)
    assert found["i1ph_ka"] == pytest.approx(3 * KA / (2 * 0.3 + 0.1 + 0.3))


@pytest.mark.parametrize("seed", range(6))
def test_random_topologies_equal_a_dense_solution(seed):
    for snapshot in switchings(random_grid(seed), seed, 4):
        found, slow = bus_faults(snapshot, FaultOptions()), SlowFaults(snapshot)
        for bus in np.flatnonzero(snapshot.topology.bus_live):
            z1, z0 = (slow.solve(snapshot.topology.bus_of[bus], zero=zero).z for zero in (False, True))
            assert found.i3ph_ka[bus] == pytest.approx(KA / abs(z1))
            assert found.i1ph_ka[bus] == pytest.approx(3 * KA / abs(2 * z1 + z0), abs=1e-7)


@pytest.mark.parametrize(
    ("near", "far", "z0_at_a", "z0_at_b"),
    [
        ("YN", "YN", 10j, 20j + 15 + 6),
        ("YN", "D", 1 / (1 / 10j + 1 / (10j + 15)), None),
        ("D", "YN", 10j, 10j + 6),
        ("D", "ZN", 10j, 10j + 6),
        ("YN", "ZN", 10j, 10j + 6),
        ("YN", "Y", 10j, None),
        ("Y", "YN", 10j, None),
        ("D", "D", 10j, None),
    ],
)
def test_vector_groups_and_neutral_resistors(near, far, z0_at_a, z0_at_b):
    found = faults(drawn({"ab": transformer(near, far, neutral_r_from_ohm=5, neutral_r_to_ohm=2)}, {"a": SOURCE}))
    assert found["a"]["z0_ohm"] == pytest.approx(z0_at_a)
    if z0_at_b is None:
        assert (found["b"]["status"], found["b"]["i1ph_ka"]) == ("unearthed", 0)
        assert found["b"]["i3ph_ka"] == pytest.approx(KA / 0.3)
    else:
        assert found["b"]["z0_ohm"] == pytest.approx(z0_at_b)


def test_a_star_goes_on_earthing_while_its_delta_is_open():
    grid = drawn({"ab": transformer("YN", "D")}, {"a": SOURCE})
    assert faults(grid, ["ab@b"])["a"]["z0_ohm"] == pytest.approx(5j)
    assert faults(grid, ["ab@a"])["a"]["z0_ohm"] == pytest.approx(10j)


def test_a_three_winding_transformer_earths_through_its_tertiary():
    legs = {f"{bus}*": transformer(winding, "YN") for bus, winding in zip("abc", ("YN", "YN", "D"), strict=True)}
    found = faults(drawn(legs, {"a": SOURCE}))
    assert found["b"]["z0_ohm"] == pytest.approx(10j + 1 / (1 / 10j + 1 / 20j))
    assert found["c"]["status"] == "unearthed"


@pytest.mark.parametrize(
    ("opened", "closed", "x0"),
    [([], [], (30 + 15) / 2), (["ab2"], [], 30), (["ab2"], ["Ea"], 30), (["ab2"], ["Ea", "Eb"], 30 - 15**2 / 30)],
)
def test_a_coupled_circuit_in_service_open_and_earthed(opened, closed, x0):
    assert faults(double_circuit(), [*opened, "bc"], closed)["b"]["z0_ohm"] == pytest.approx(10j + 1j * x0)


def test_a_coupling_stronger_than_the_lines_is_refused():
    with pytest.raises(InputError, match="xm_pu of ab1, ab2"):
        faults(double_circuit(xm_pu=0.3))


def test_each_kind_of_source():
    def at_terminals(**columns):
        return faults(drawn({"ab": 0.1}, {"a": columns}))["a"]

    assert at_terminals(p_max_mw=400.0)["i3ph_ka"] == pytest.approx(4 * KA / 0.2)
    assert at_terminals(p_max_mw=400.0, x1_pu=0.25)["i3ph_ka"] == pytest.approx(KA / 0.25)
    feeder = at_terminals(kind="feeder", fault_mva=3000.0, r_over_x=0.25, x0_over_x1=2.0)
    assert feeder["i3ph_ka"] == pytest.approx(30 * KA)
    assert feeder["z0_ohm"] == pytest.approx(2 * feeder["z1_ohm"])
    converter = at_terminals(kind="converter", fault_current_pu=1.1)
    assert (converter["i3ph_ka"], converter["i1ph_ka"]) == (pytest.approx(1.1 * KA), 0)
    assert at_terminals(kind="dc_terminal")["status"] == "dead"


def test_a_line_open_at_one_end_brings_no_infeed_and_an_island_of_one_bus_is_solved():
    found = faults(drawn({"ab": 0.1, "bc": 0.1}, {"a": SOURCE, "b": {"x1_pu": 0.4}}), ["ab@b", "bc@b"])
    assert [found[bus]["i3ph_ka"] for bus in "ab"] == pytest.approx([KA / 0.2, KA / 0.4])
    assert found["c"]["status"] == "dead"
    assert np.isnan([found["c"]["i3ph_ka"], found["c"]["i1ph_ka"]]).all()


def test_zero_impedance_joins_buses():
    found = faults(drawn({"ab1": 0.0, "ab2": 0.1}, {"a": SOURCE}))
    assert found["b"]["i3ph_ka"] == pytest.approx(KA / 0.2)


def test_only_islands_with_assumed_data_say_so():
    known = {"x_pu": 0.1, "x0_pu": 0.3}
    found = faults(drawn({"ab": known, "cd": 0.1}, {"a": SOURCE, "c": SOURCE}))
    assert [found[bus]["assumed"] for bus in "abcd"] == [False, False, True, True]


def test_no_base_kv_is_refused_or_left_without_numbers():
    with pytest.raises(InputError, match="base kV of 0"):
        faults(matpower_grid("case14"))
    grid = drawn({"ab": transformer("YN", "YN")}, {"a": SOURCE})
    found = faults(replace(grid, buses=grid.buses.with_columns(base_kv=[100, 0])))
    assert (found["a"]["status"], found["b"]["status"]) == ("ok", "no_base_kv")
    assert np.isnan(found["b"]["i3ph_ka"])
