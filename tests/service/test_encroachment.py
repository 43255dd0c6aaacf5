"""G --- line a --- load
\\-- line b --/      Two 230 kV lines of 0.1 pu, 52.9 ohm. With one out, the other carries all."""

import numpy as np
import pytest

from tests.support.scheme_site import write_site
from zonewatch.faults.options import FaultOptions
from zonewatch.grid.model import Grid
from zonewatch.grid.network import Branches, Buses, Generators, Loads
from zonewatch.grid.readers import read_grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch.protection.distance.characteristic import Zones
from zonewatch.protection.distance.engine import DistanceEngine
from zonewatch.protection.distance.options import ProtectionOptions
from zonewatch.security.ac.assessment import assess
from zonewatch.security.ac.options import AcOptions
from zonewatch.security.options import SecurityOptions
from zonewatch.service.workers.encroachment import PhaseZones, encroachment_alarms, reach_ohm

GRID = Grid(
    name="pair",
    buses=Buses.of(id=["1", "2"], base_kv=230.0, v_min_pu=0.5),
    branches=Branches.of(id=["a", "b"], from_bus=0, to_bus=1, x_pu=0.1),
    generators=Generators.of(id=["G"], bus=0),
    loads=Loads.of(id=["L"], bus=1, p_mw=400.0),
).with_default_relays()


def alarms(zone3_rpp_ohm):
    one = np.ones((4, 1))
    x, rpp = one * [45.0, 64.0, 150.0], one * [20.0, 40.0, zone3_rpp_ohm]
    zones = PhaseZones(Zones(x, rpp, rpp, one * [0.0, 0.35, 1.0], np.full(4, 0.67 + 0j), np.full(4, 52.9j)))
    result = assess(Snapshot.normal(GRID), SecurityOptions(), AcOptions(), reach_ohm=reach_ohm(GRID, zones))
    return {found.element: found for found in encroachment_alarms(result.screening, result.encroachments, zones)}


def test_load_after_an_outage_enters_a_wide_zone_3():
    """One line: P = sin(2 d) / (2 x) gives V2^2 = 0.8, so the relay sees V2^2 / P + j x = 0.2 + j0.1 pu."""
    found = alarms(zone3_rpp_ohm=2 * 110.0)
    assert {name: it.details["contingency"] for name, it in found.items()} == {"a@1": "b", "b@1": "a"}
    assert found["a@1"].details["impedance_ohm"] == pytest.approx([105.8, 52.9], rel=1e-4)
    assert (found["a@1"].details["zone"], found["a@1"].priority) == (3, "high")


def test_a_narrower_zone_keeps_it_out_and_a_far_wider_one_holds_it_already():
    assert alarms(zone3_rpp_ohm=2 * 100.0) == {}
    assert alarms(zone3_rpp_ohm=2 * 300.0)["a@1"].priority == "critical"


def by_shapes(folder, zones, groups="relay,group"):
    """With b out, a@1 sees 105.8 + j52.9 ohm (118.3 at 26.6 degrees), and a@2 sees -105.8."""
    tables = {
        "buses": "id,base_kv,v_min_pu\n1,230,0.5\n2,230,0.5",
        "branches": "id,from_bus,to_bus,x_pu\na,1,2,0.1\nb,1,2,0.1",
        "generators": "id,bus,rated_mva,x1_pu\nG,1,500,0.2",
        "loads": "id,bus,p_mw\nL,2,400",
        "relays": "id,main_1\na@1,\nM2,a@1",
        "relay_schemes": "id,line,kind",
        "groups": groups,
        "relay_zones": "relay,group,zone,shape,direction,t_s,trips,reach_ohm,angle_deg\n" + zones,
    }
    grid = read_grid(write_site(folder, **tables))
    engine = DistanceEngine(grid, FaultOptions(), ProtectionOptions())
    held = PhaseZones.of(engine, np.ones(len(grid.relays), dtype=int))
    result = assess(Snapshot.normal(grid), SecurityOptions(), AcOptions(), reach_ohm=reach_ohm(grid, held))
    return {it.element: it.details["zone"] for it in encroachment_alarms(result.screening, result.encroachments, held)}


@pytest.mark.parametrize(
    ("zones", "expected"),
    [
        # A mho at 90 degrees holds the load from a reach of 118.3 / cos(63.4) = 264.5 ohm.
        ("a@1,1,3,mho,,1,,260,90", {}),
        ("a@1,1,3,mho,,1,,270,90", {"a@1": 3}),
        ("a@1,1,3,mho,,1,,270,90\nM2,1,5,mho,,2,,400,90\nM2,1,4,mho,,1,,270,90", {"a@1": 3, "M2": 4}),
        ("a@1,1,3,mho,,1,,270,90\nM2,1,2,mho,,1,,60,90", {"a@1": 3}),
        # A reverse one at 60 degrees holds it from 105.8 / cos(60) = 211.6 ohm.
        ("a@2,1,4,mho,reverse,1,,205,60", {}),
        ("a@2,1,4,mho,reverse,1,,220,60", {"a@2": 4}),
        ("a@2,1,4,mho,reverse,,no,220,60", {}),
    ],
)
def test_load_is_judged_by_each_main_s_true_shapes(tmp_path, zones, expected):
    assert by_shapes(tmp_path, zones) == expected


@pytest.mark.parametrize(("angle_deg", "expected"), [(30, {}), (25, {"a@1": 3})])
def test_a_load_blinder_keeps_out_what_lies_in_its_wedge(tmp_path, angle_deg, expected):
    groups = f"relay,group,load_ohm,load_lag_deg\na@1,1,100,{angle_deg}"
    assert by_shapes(tmp_path, "a@1,1,3,mho,,1,,270,90", groups) == expected
