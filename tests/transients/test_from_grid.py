"""Circuits cut from a grid, against the grid's own short-circuit study."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from tests.support.places import DEMO_SITE
from zonewatch.config.sections import Config
from zonewatch.grid.model import Grid
from zonewatch.grid.network import Branches, Buses, Generators
from zonewatch.grid.readers import read_grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch.inputs.errors import InputError
from zonewatch.protection.distance.engine import DistanceEngine
from zonewatch_sim.transients.circuit import Fault, TransientCase
from zonewatch_sim.transients.from_grid import Surroundings
from zonewatch_sim.transients.recorder import fault_records
from zonewatch_sim.transients.simulation import Timing, simulate

CONFIG = Config()
TIMING = Timing(5e-5, 0.04, 0.2, 5)


@cache
def demo():
    """With next to no charging, which the short-circuit study leaves out."""
    grid = read_grid(DEMO_SITE)
    return replace(grid, branches=grid.branches.with_columns(b_pu=grid.branches.b_pu / 20))


def near_end(snapshot, relay, fault, load_mw=0.0):
    end = snapshot.grid.breakers.index[relay]
    circuit = Surroundings(snapshot, [end], CONFIG.faults, CONFIG.records).circuit([end], load_mw)
    return simulate([TransientCase(circuit, fault)], TIMING)[0][0]


@pytest.mark.parametrize(("relay", "opened"), [("4-12-1@4", []), ("4-12-1@12", ["2-12-1"]), ("7-8-1@7", [])])
def test_current_and_source_impedances_are_those_of_the_present_topology(relay, opened):
    snapshot = Snapshot.normal(demo()).switched(opened)
    expected = (
        DistanceEngine(demo(), CONFIG.faults, CONFIG.protection).exactly(snapshot).record(demo().relays.index[relay])
    )
    voltage, current = near_end(snapshot, relay, Fault("ABC", 1.0, on_bus=True)).phasors(0.14, 0.2)
    assert abs(current[0]) / np.sqrt(2) / 1e3 == pytest.approx(expected["ipn_ka"], rel=0.005)
    voltage, current = near_end(snapshot, relay, Fault("AG", 1.0, on_bus=True)).phasors(0.14, 0.2)
    assert -voltage.sum() / current.sum() == pytest.approx(expected["zs0_ohm"], rel=0.005)


@pytest.mark.parametrize("relay", ["4-12-1@12", "7-8-1@7"], ids=["meshed", "radial"])
def test_the_line_carries_the_load_asked_for(relay):
    voltage, current = near_end(Snapshot.normal(demo()), relay, Fault("AG", 0.5), 120.0).phasors(-0.04, 0)
    assert np.vdot(current, voltage).real / 2e6 == pytest.approx(120.0, rel=0.005)


def test_an_earth_fault_on_an_unearthed_grid_draws_only_charging_current():
    grid = Grid(
        name="unearthed",
        buses=Buses.of(id=["a", "b"], base_kv=33.0),
        branches=Branches.of(id=["l"], from_bus=0, to_bus=1, r_pu=0.1, x_pu=0.4, length_km=10.0),
        generators=Generators.of(id=["g"], bus=0, rated_mva=100.0, x1_pu=0.2, earthed=False),
    )
    voltage, current = near_end(Snapshot.normal(grid), "l@a", Fault("AG", 0.5, 5.0)).phasors(0.14, 0.2)
    assert np.abs(current).max() < 5
    assert np.abs(voltage[1:]) == pytest.approx(33e3 * np.sqrt(2), rel=0.01)


@pytest.mark.parametrize(
    ("line", "kind", "position", "said"),
    [
        ("4-12-1", "AG", 0.5, "open or dead"),
        ("4-13", "AG", 0.5, "4-13-1"),
        ("4-13-1", "AX", 0.5, "one of"),
        ("4-13-1", "AG", 2, "0 to 1"),
    ],
)
def test_a_record_of_what_cannot_be_is_refused(line, kind, position, said):
    with pytest.raises(InputError, match=said):
        fault_records(Snapshot.normal(demo()).switched(["4-12-1@12"]), line, kind, position)
