"""IEC 60909 against published results."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.places import ROOT
from zonewatch.faults.iec60909.currents import short_circuits
from zonewatch.faults.iec60909.options import Iec60909Options
from zonewatch.faults.options import FaultOptions
from zonewatch.grid.model import Grid
from zonewatch.grid.network import Branches, Buses, Generators
from zonewatch.grid.readers import read_grid
from zonewatch.grid.snapshot import Snapshot

EXAMPLE = ROOT / "config" / "examples" / "iec60909-4"
# IEC TR 60909-4, buses 1 to 8, as ENTSO-E's MiniGrid workbook quotes it; earth faults at buses 2 to 5.
THREE_PHASE_KA = [40.6447, 31.7831, 19.6730, 16.2277, 33.1894, 37.5629, 25.5895, 13.5778]
PEAK_KA = [100.5677, 80.6079, 45.8111, 36.8427, 83.4033, 98.1434, 51.6899, 36.9227]
EARTH_FAULT_KA = [15.9722, 10.4106, 9.0498, 17.0452]


def test_the_test_network_of_iec_tr_60909_4():
    ours = short_circuits(Snapshot.normal(read_grid(EXAMPLE)), FaultOptions())
    np.testing.assert_allclose(ours.i3ph_ka[:8], THREE_PHASE_KA, rtol=2e-5)
    np.testing.assert_allclose(ours.ip_ka[:8], PEAK_KA, rtol=2e-5)
    np.testing.assert_allclose(ours.i1ph_ka[1:5], EARTH_FAULT_KA, rtol=2e-5)
    assert ours.assumptions == () and not ours.assumed.any()


def test_the_command_gives_maximum_and_minimum_currents(cli):
    most, least = (
        cli("faults", EXAMPLE, "--standard", "iec60909", "--json", *more).json for more in ([], ["--minimum"])
    )
    by_id = {bus["id"]: bus for bus in most["buses"]}
    assert [by_id["2"][key] for key in ("i3ph_ka", "i1ph_ka", "ip_ka")] == pytest.approx(
        [31.7831, 15.9722, 80.6079], 1e-4
    )
    assert next(bus for bus in least["buses"] if bus["id"] == "7")["i3ph_ka"] < 0.8 * by_id["7"]["i3ph_ka"]
    assert "min_fault_mva" in str(least)


def converter_example():
    """pandapower's tutorial: a 20 kA feeder at bus 1, and converters at buses 2, 3 and 4."""
    km = np.array([100, 50, 50, 25]) / (110**2 / 100)
    return Grid(
        name="converters",
        buses=Buses.of(id=list("1234"), base_kv=110),
        branches=Branches.of(
            id=list("abcd"), from_bus=[0, 0, 1, 2], to_bus=[1, 2, 2, 3], r_pu=0.12 * km, x_pu=0.393 * km
        ),
        generators=Generators.of(
            id=["Q", "W2", "W3", "W4"],
            bus=[0, 1, 2, 3],
            kind=["feeder"] + ["converter"] * 3,
            fault_mva=[3**0.5 * 110 * 20] + [np.nan] * 3,
            r_over_x=0.1,
            rated_mva=[np.nan, 100, 50, 50],
            fault_current_pu=1.2,
        ),
    )


def test_converters_are_current_sources():
    snapshot = Snapshot.normal(converter_example())
    without = short_circuits(snapshot.switched(["W2", "W3", "W4"]), FaultOptions())
    ours = short_circuits(snapshot, FaultOptions())
    assert (without.i3ph_ka[1], ours.i3ph_ka[1]) == pytest.approx((2.913, 3.903), abs=5e-4)
    assert ours.converter_ka[1] == pytest.approx(3.903 - 2.913, abs=1e-3)
    assert ours.ip_ka[1] - without.ip_ka[1] == pytest.approx(2**0.5 * ours.converter_ka[1])
    assert not short_circuits(snapshot, FaultOptions(), minimum=True).converter_ka.any()


@pytest.mark.filterwarnings("error")
def test_an_island_of_converters_and_a_dead_bus_say_so():
    grid = converter_example()
    grid = replace(grid, buses=grid.buses.with_columns(is_reference=[True, True, False, False]))  # W2 forms the grid
    ours = short_circuits(Snapshot.normal(grid).switched(["Q", "d", "W4"]), FaultOptions())
    assert ours.status.tolist() == ["converters_only"] * 3 + ["dead"]
    assert ours.i3ph_ka[:3] == pytest.approx(1.2 * 150 / (3**0.5 * 110))
    assert np.isnan([ours.i3ph_ka[3], ours.ip_ka[3], ours.i1ph_ka[3], ours.i2ph_ka[0]]).all()


@pytest.mark.parametrize(("minimum", "c"), [(False, 1.05), (True, 0.95)])
def test_low_voltage_takes_its_own_factors(minimum, c):
    """A 630 kVA, 4% transformer behind a feeder, worked by hand in ohms at 410 V."""
    nameplate = {"kind": "transformer", "rated_mva": 0.63, "rated_from_kv": 20, "rated_to_kv": 0.41}
    transformer_ohm = 0.04 * 0.41**2 / 0.63
    grid = Grid(
        name="substation",
        buses=Buses.of(id=["MV", "LV"], base_kv=[20, 0.4]),
        branches=Branches.of(id=["T"], from_bus=0, to_bus=1, x_pu=transformer_ohm / (0.4**2 / 100), **nameplate),
        generators=Generators.of(id=["Q"], bus=0, kind="feeder", fault_mva=350, min_fault_mva=200, r_over_x=0),
    )
    options = FaultOptions(iec60909=Iec60909Options(low_voltage_c_max=1.05, low_voltage_c_min=0.95))
    feeder_ohm = (1.0 / 200 if minimum else 1.1 / 350) * 0.41**2
    k_t = 1.0 if minimum else 0.95 * 1.05 / (1 + 0.6 * 0.04)
    expected = c * 0.4 / 3**0.5 / (feeder_ohm + k_t * transformer_ohm)
    assert short_circuits(Snapshot.normal(grid), options, minimum).i3ph_ka[1] == pytest.approx(expected)


def test_a_unit_whose_generator_is_off_is_a_network_transformer():
    grid = read_grid(EXAMPLE)
    apart = replace(grid, generators=grid.generators.with_columns(unit_transformer=-1))
    one, other = (short_circuits(Snapshot.normal(g).switched(["G1", "G2"]), FaultOptions()) for g in (grid, apart))
    np.testing.assert_allclose(one.i1ph_ka, other.i1ph_ka)
    np.testing.assert_allclose(one.i3ph_ka, other.i3ph_ka)
