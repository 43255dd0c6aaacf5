"""One daemon on the 27-bus network with both workers, watching the three outages of the published study."""

import json
import time

import pytest

from tests.support.broker import Broker, wait_until
from tests.support.live import LiveDaemon, Scada
from tests.support.places import DEMO_SITE
from zonewatch.grid.readers import read_grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch_sim.metering import full_scan
from zonewatch_sim.transients.recorder import fault_records

LINE = "12-17-1"
CONFIG = f"""
[grid]
tables = ["{DEMO_SITE}/study"]
[security]
branch_outages = false
generator_outages = false
[dispatch]
all_outages = true
[service]
assess_s = 0.1
refresh_s = 0.1
[alarms]
on_delay_s = 0
off_delay_s = 0
[telemetry]
chatter_changes = 100
[records]
folder = "records"
poll_s = 0.1
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("slow-worker")
    (folder / "records").mkdir()
    with Broker(folder) as broker, Scada(broker) as scada, LiveDaemon(folder, broker, DEMO_SITE, CONFIG, 0.3) as daemon:
        yield scada, Snapshot.normal(read_grid(DEMO_SITE)), folder
        assert daemon.metric("zonewatch_analysis_failures_total") == 0


def scan(scada, snapshot, seed=0, breakers=None, errors=None):
    """Send a noisy scan, and wait until the slow worker has worked on it."""
    before = scada.wait("security")["revision"]
    (entry,) = full_scan(snapshot, time.time(), seed=seed)
    body = json.loads(entry.payload)
    body["breakers"] |= breakers or {}
    body["measurements"] |= errors or {}
    scada.send("scan", body)
    revision = scada.wait("security", lambda it: it["revision"] > before)["revision"]
    return scada.wait("security", lambda it: it["ac"].get("revision", 0) >= revision)


def test_each_overloaded_element_has_one_alarm_with_its_worst_outage(site):
    """Al-Faqih: 152.17 MW on line 2 with line 21 out, and 210.00 MW on line 9 with line 34 out."""
    scada = site[0]
    worst = scada.wait("security", operating_state="alert")["worst"]
    assert [(it["element"], it["contingency"], round(it["value"], 2)) for it in worst] == [
        ("1-17-1", LINE, 152.17),
        ("4-11-1", "25-27-1", 210.0),
    ]
    assert scada.wait("alarm/overload:1-17-1", priority="medium")["details"]["contingency"] == LINE
    assert "assumed loads" in scada.standing["alarm/overload:1-17-1"]["text"]


def test_redispatch_is_tied_to_its_alarms_and_steady_under_noise(site):
    scada, normal, _ = site
    scan(scada, normal)
    advice = scada.wait("redispatch", trigger="screening", status="secure")
    assert {"overload:1-17-1", "overload:4-11-1"} <= set(advice["alarms"])
    first = len(scada.heard)
    for seed in range(1, 6):
        scan(scada, normal, seed)
    assert [body for topic, body in scada.heard[first:] if topic == "redispatch"][1:] == []


def test_a_wrong_meter_and_a_wrong_breaker_are_named_and_the_meter_raises_no_overload(site):
    scada, normal, _ = site
    scan(scada, normal, errors={"19/p_mw": -400.0})
    scada.wait("alarm/bad_data:19%2Fp_mw")
    scada.wait("security", operating_state="alert", violation_count=2)
    scan(scada, normal, breakers={"4-13-1@4": "open"})
    scada.wait("alarm/topology_error:4-13-1", priority="high")
    assert scan(scada, normal)["ac"]["status"] == "ok"
    scada.wait("security", lambda it: it["estimate"]["status"] == "ok", status="ok")
    wait_until(lambda: not {it["kind"] for it in scada.below("alarm").values()} & {"bad_data", "topology_error"})


def test_a_trip_brings_its_plan_at_once_and_its_record_explains_it(site):
    scada, normal, _ = site
    scada.wait_gone("alarm/trip:4-13-1")
    scan(scada, normal, seed=7)
    scada.wait("redispatch", trigger="screening")
    first = len(scada.heard)
    scada.scan(normal.grid, [LINE])
    for relay, record in fault_records(normal, LINE, "CG", 0.25, resistance_ohm=3.0, seed=2).items():
        scada.send(f"record/{relay}", record)
    alarm = scada.wait(f"alarm/trip:{LINE}", lambda it: it["details"].get("record", {}).get("method") == "two_ended")
    review = alarm["details"]["record"]
    assert review["fault_type"] == "CG" and review["fraction"] == pytest.approx(0.75, abs=0.01)
    plan = wait_until(lambda: next((it for _, it in scada.heard[first:] if it and it.get("trigger") == "outage"), None))
    assert plan["contingency"] == LINE
    assert plan["moves"] and plan["alarms"] == ["overload:1-17-1"]
    scada.scan(normal.grid)
    scada.wait("redispatch", trigger="screening")
    scada.wait_gone(f"alarm/trip:{LINE}")
    revisions = [body["revision"] for topic, body in scada.heard if topic == "redispatch" and body]
    assert revisions == sorted(revisions)


def test_a_record_in_the_watched_folder_is_analysed_and_a_bad_one_is_named(site):
    scada, normal, folder = site
    (folder / "records/1-22-1@1").mkdir()
    (folder / "records/1-22-1@1/fault.cff").write_bytes(fault_records(normal, "1-22-1", "AB", 0.5, seed=1)["1-22-1@1"])
    assert "had a fault and is in service" in scada.wait("alarm/trip:1-22-1")["text"]
    scada.send("record/1-22-1@22", b"half a record")
    scada.wait("alarm/bad_record:1-22-1@22")


def test_a_grid_without_an_ac_solution_is_never_called_secure_and_recovers(site):
    scada, normal, _ = site
    scan(scada, normal)
    scada.scan(normal.grid, ["1-17-1", "1-20-1", "15-16-1", LINE, "4-11-1", "6-27-1"])
    scada.wait("alarm/unsolved:ac", priority="high")
    assert scada.wait("security", lambda it: it["ac"]["status"] == "unsolved")["operating_state"] != "normal"
    scada.wait("alarm/supply_lost", priority="critical")
    scada.scan(normal.grid)
    wait_until(lambda: not {"unsolved:ac", "supply_lost"} & scada.below("alarm").keys(), "the recovery")
