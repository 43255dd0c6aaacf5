"""Meters that contradict the breakers: supply that is probably lost, and a likelier topology."""

import pytest

from tests.support.places import DEMO_SITE
from tests.support.scans import measured, scan_of
from tests.support.triangle import CONFIG, Triangle
from tests.support.virtual import VirtualSite
from zonewatch.grid.readers import read_grid
from zonewatch.security.ac.flow import solve_flow
from zonewatch.security.dead_buses import DeadBuses, ZeroReadings
from zonewatch.security.estimation.options import EstimationOptions
from zonewatch_sim.metering import Meters

LOST = "alarm/supply_probably_lost"
QUICK = "[service]\nassess_s = 2\n"


@pytest.fixture
def triangle(tmp_path):
    return Triangle(tmp_path)


def kinds(site):
    return {body["kind"] for topic, body in site.heard if topic.startswith("alarm/") and body}


def test_every_meter_at_zero_is_lost_supply_and_no_overvoltage(tmp_path):
    grid = read_grid(DEMO_SITE)
    with VirtualSite(
        tmp_path, DEMO_SITE, QUICK + "[security]\nbranch_outages = false\ngenerator_outages = false"
    ) as site:
        site.scan(grid, measurements=dict.fromkeys(Meters(grid).names, 0.0))
        site.advance(8)
        assert site.standing[LOST]["details"]["normal_load_mw"] == pytest.approx(grid.loads.p_mw.sum())
        assert kinds(site) <= {"supply_probably_lost", "unobservable"}
        security = site.standing["security"]
        assert (security["operating_state"], security["status"]) == ("extreme", "assumed")
        assert security["reason"].startswith("Supply is probably lost")


@pytest.mark.parametrize("service", [QUICK, "[service]\nslow_lane = false"])
def test_a_part_that_reads_zero_is_named_until_it_reads_again(tmp_path, triangle, service):
    with VirtualSite(tmp_path, triangle.path, CONFIG + service) as site:
        site.send("scan", triangle.scan(["d"], reported=[]))
        site.advance(8)
        assert site.standing[LOST]["details"] == {"buses": ["4", "5"], "loads": ["L4", "L5"], "normal_load_mw": 20}
        assert site.standing["security"]["operating_state"] == "extreme"
        site.send("scan", triangle.scan())
        site.wait("security", operating_state="normal", status="ok")
        assert kinds(site) == {"supply_probably_lost"} and not site.below("alarm")


@pytest.mark.parametrize(
    ("readings", "dead"),
    [
        ({"5/v_kv": 0, "5/p_mw": 0.1}, "5"),
        ({"5/v_kv": 0, "2/p_mw": 0, "2/v_kv": 110}, ""),  # One failed meter.
        ({"5/v_kv": 0, "5/p_mw": 0, "e@4/p_mw": 10}, ""),  # A failed station, which its neighbour still feeds.
        ({"4/p_mw": 0, "5/p_mw": 0, "d@2/p_mw": 0, "2/p_mw": -40}, "45"),
        ({"4/p_mw": 0, "5/p_mw": 0, "2/p_mw": -40}, ""),  # Nothing says that d is idle.
        ({"4/p_mw": 0, "5/p_mw": 0, "d@2/p_mw": 0, "2/p_mw": -40, "4/v_kv": 110}, ""),
        ({"5/p_mw": 0, "e@4/p_mw": 0, "4/p_mw": -10}, ""),  # One load that is off.
        ({"2/p_mw": 0, "3/p_mw": 0, "4/p_mw": 0}, "12345"),
        ({"2/p_mw": 0, "3/p_mw": 0}, ""),
    ],
)
def test_what_counts_as_dead(triangle, readings, dead):
    scan = measured(triangle.grid, readings)
    found = DeadBuses.find(triangle.snapshot().topology, ZeroReadings.of(scan, scan, EstimationOptions()))
    assert ("".join(triangle.grid.buses.id[found.dead]) if found else "") == dead


def test_what_is_reported_open_is_not_probably_lost(triangle):
    snapshot = triangle.snapshot(["d"])
    scan = scan_of(solve_flow(snapshot))
    assert DeadBuses.find(snapshot.topology, ZeroReadings.of(scan, scan, EstimationOptions())) is None


def test_the_likelier_topology_is_acted_on_where_it_is_worse(tmp_path, triangle):
    with VirtualSite(tmp_path, triangle.path, CONFIG + QUICK) as site:
        site.send("scan", triangle.scan(["a"], reported=[]))
        security = site.wait("security", operating_state="alert", status="assumed")
        assert security["ac"]["reversed_elements"] == ["a"] and security["violation_count"] == 0
        alarm = site.wait("alarm/overload:c")
        # With a open, the loss of b leaves c to carry all 100 MW and 10 Mvar.
        assert alarm["details"]["contingency"] == "b" and alarm["details"]["value"] == pytest.approx(101, abs=2)
        for text in (security["reason"], alarm["text"], site.wait("redispatch")["text"]):
            assert "this takes a open" in text
        site.send("scan", triangle.scan(["a"]))
        site.wait("security", operating_state="alert", status="ok")
        site.wait("alarm/overload:c", lambda it: "this takes" not in it["text"])
        site.wait("redispatch", lambda it: "this takes" not in it["text"])


def test_the_reported_topology_is_acted_on_where_it_is_worse(tmp_path, triangle):
    with VirtualSite(tmp_path, triangle.path, CONFIG + QUICK) as site:
        site.send("scan", triangle.scan(reported=["a"]))
        site.wait("alarm/topology_error:a")
        security = site.wait("security", operating_state="alert", status="assumed")
        assert "reversed_elements" not in security["ac"] and "contradict" in security["doubt"]
        assert "this takes" not in site.standing["alarm/overload:c"]["text"]


@pytest.mark.parametrize(("then", "alarm_after_s"), [("live", None), ("zero", 3), ("nothing", 30)])
def test_zeros_from_before_a_closing_are_no_alarm_until_they_are_confirmed(tmp_path, triangle, then, alarm_after_s):
    with VirtualSite(tmp_path, triangle.path, CONFIG + "[service]\nslow_lane = false") as site:
        dead = triangle.scan(["d"], reported=[])
        site.send("scan", dead | {"breakers": triangle.scan(["d"])["breakers"]})
        site.advance(3)
        site.send("scan", {"breakers": dead["breakers"]})
        site.advance(3)
        assert LOST not in site.standing and site.standing["security"]["operating_state"] == "unknown"
        if then != "nothing":
            site.send("scan", dead if then == "zero" else triangle.scan())
        site.advance((alarm_after_s or 3) + 2)
        assert (LOST in site.standing) == bool(alarm_after_s)
