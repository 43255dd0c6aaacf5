"""G --- line a --- load
\\-- line b --/      Two 230 kV lines of 0.1 pu, 52.9 ohm. With one out, the other carries all."""

import numpy as np
import pytest

from zonewatch.grid.model import Grid
from zonewatch.grid.network import Branches, Buses, Generators, Loads
from zonewatch.grid.snapshot import Snapshot
from zonewatch.protection.distance.characteristic import Zones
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
