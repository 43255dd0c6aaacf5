"""The daemon's delays, as timelines on virtual time."""

import json
from datetime import datetime
from itertools import pairwise

import pytest

from tests.support.places import DEMO_SITE, matpower_file, matpower_grid
from tests.support.virtual import VirtualSite
from zonewatch.grid.readers import read_grid
from zonewatch.grid.snapshot import Snapshot
from zonewatch_sim.transients.recorder import fault_records

FAST_ONLY = "[service]\nslow_lane = false\n"
LINE, BREAKER, RELAY = "23-25-1", "23-25-1@23", "25-27-1@27"
DEMO_BREAKER, DEMO_TRIP = "12-17-1@12", "alarm/trip:12-17-1"


@pytest.fixture
def case118(tmp_path):
    config = FAST_ONLY + "[alarms]\nfollow_within_s = 60"
    with VirtualSite(tmp_path, matpower_file("case118"), config, settle_s=2.0) as site:
        site.scan(matpower_grid("case118"))
        site.wait("security", operating_state="normal")
        yield site


@pytest.fixture
def demo(tmp_path):
    with VirtualSite(tmp_path, DEMO_SITE, FAST_ONLY) as site:
        site.wait("alarm/overload:1-17-1")
        yield site


def close_again(site):
    site.breaker(BREAKER, "closed")
    site.until(lambda: not site.below("advisory") and not site.below("alarm"), "all to clear")


def test_security_follows_at_once_and_advice_when_the_breakers_have_settled(case118):
    case118.breaker(BREAKER, "open")
    case118.advance(0.1)
    assert case118.standing["security"]["open_breakers"] == [BREAKER]
    case118.advance(1.8)
    assert not case118.below("advisory") and not case118.below("alarm")
    case118.advance(0.3)
    assert RELAY in case118.below("advisory") and f"trip:{LINE}" in case118.below("alarm")


def test_an_auto_reclose_gives_no_advisory_and_no_alarm(case118):
    before = len(case118.heard)
    case118.breaker("38-65-1@38", "open")
    case118.advance(1.5)
    case118.breaker("38-65-1@38", "closed")
    case118.breaker(BREAKER, "open")
    case118.wait(f"alarm/trip:{LINE}")
    close_again(case118)
    assert {topic for topic, body in case118.heard[before:] if "38-65" in json.dumps(body)} == {"security"}


def test_advice_escalates_until_it_is_followed_and_the_return_is_advised(case118):
    site, topic, alarm = case118, f"advisory/{RELAY}", f"alarm/advice_not_followed:{RELAY}"
    site.send(f"relay/{RELAY}", {"active_group": 1})
    site.breaker(BREAKER, "open")
    group = site.wait(topic)["advised_group"]
    site.advance(59)
    assert not site.standing[topic]["escalated"] and alarm not in site.standing
    site.advance(2.5)
    assert site.standing[topic]["escalated"] and site.standing[alarm]["priority"] == "high"
    site.send(f"relay/{RELAY}", {"active_group": group})
    site.wait_gone(topic)
    site.wait_gone(alarm)
    assert "as advised" in [body for name, body in site.heard if name == topic][-2]["text"]
    site.breaker(BREAKER, "closed")
    site.wait(topic, active_group=group, advised_group=1, reason="return")
    site.send(f"relay/{RELAY}", {"active_group": 1})
    close_again(site)


def test_a_measured_overload_waits_for_the_on_delay_and_its_end_for_the_off_delay(tmp_path):
    config = FAST_ONLY + "refresh_s = 0.1\n[alarms]\non_delay_s = 4\noff_delay_s = 9\n"
    config += "[security]\nbranch_outages = false\ngenerator_outages = false"
    with VirtualSite(tmp_path, DEMO_SITE, config) as site:
        site.send("measurement/19/p_mw", {"value": -50.0})
        site.advance(1)
        site.send("measurement/19/p_mw", {"value": -900.0})
        alarm = "alarm/overload:" + site.wait("security", operating_state="emergency")["worst"][0]["element"]
        site.advance(3.9)
        assert alarm not in site.standing
        site.advance(0.5)
        assert site.standing[alarm]["state"] == "active"
        site.send("measurement/19/p_mw", {"value": -50.0})
        site.wait("security", violation_count=0)
        site.advance(8.9)
        assert site.standing[alarm]["state"] == "active"
        site.advance(0.5)
        assert alarm not in site.standing


def test_a_shelve_ends_on_time(demo):
    demo.ask("alarm", action="shelve", ids=["overload:1-17-1"], by="day shift", duration_s=90.0)
    demo.advance(89)
    assert demo.standing["alarm/overload:1-17-1"]["state"] == "shelved"
    demo.advance(1.5)
    assert demo.standing["alarm/overload:1-17-1"]["lifecycle"] == "unacknowledged"


def test_a_returned_alarm_that_is_acknowledged_is_gone_also_after_a_restart(demo):
    def listed():
        return {it["id"]: it["lifecycle"] for it in demo.ask("alarms")["alarms"]}

    demo.breaker(DEMO_BREAKER, "open")
    demo.wait(DEMO_TRIP)
    demo.breaker(DEMO_BREAKER, "closed")
    demo.wait_gone(DEMO_TRIP)
    assert listed()["trip:12-17-1"] == "returned_unacknowledged"
    (changed,) = demo.ask("alarm", action="acknowledge", ids=["trip:12-17-1"], by="day shift")["changed"]
    assert (changed["state"], changed["lifecycle"]) == ("cleared", "normal")
    assert "trip:12-17-1" not in listed() and DEMO_TRIP not in demo.standing
    demo.stop()
    demo.start()
    assert "trip:12-17-1" not in listed()


def test_the_status_is_repeated_every_heartbeat(demo):
    first = len(demo.heard)
    demo.advance(31)
    times = [datetime.fromisoformat(body["ts"]) for topic, body in demo.heard[first:] if topic == "status"]
    assert [(after - before).total_seconds() for before, after in pairwise(times)] == pytest.approx([5] * 5, abs=0.26)


def test_silence_after_a_heartbeat_makes_the_state_unknown_until_scada_is_heard_again(demo):
    demo.scan(read_grid(DEMO_SITE))
    demo.send("heartbeat", {})
    demo.advance(29)
    assert "alarm/source_silent:scada" not in demo.standing and demo.standing["security"]["operating_state"] == "alert"
    demo.advance(2.5)
    assert "alarm/source_silent:scada" in demo.standing
    assert (demo.standing["security"]["status"], demo.standing["security"]["operating_state"]) == ("stale", "unknown")
    demo.send("heartbeat", {})
    demo.wait_gone("alarm/source_silent:scada")
    demo.wait("security", operating_state="alert")


def test_ac_checks_that_never_end_are_an_alarm_until_one_does(tmp_path):
    site = VirtualSite(tmp_path, DEMO_SITE, "[alarms]\nassess_within_s = 20")
    site.stalled.add("assess")
    with site:
        site.advance(19)
        assert "alarm/ac_overdue" not in site.standing
        site.advance(2.5)
        assert site.standing["alarm/ac_overdue"]["state"] == "active"
        site.config.write_text("")
        site.daemon.reload()
        site.until(lambda: site.daemon.config.alarms.assess_within_s == 600, "the reload")
        site.breaker(DEMO_BREAKER, "open")
        site.wait(DEMO_TRIP, state="active")
        site.breaker(DEMO_BREAKER, "closed")
        site.wait_gone(DEMO_TRIP)
        assert "alarm/ac_overdue" in site.standing and site.standing["security"]["ac"] == {"status": "pending"}
        site.stalled.clear()
        site.wait_gone("alarm/ac_overdue")
        site.wait("security", lambda it: it["ac"]["status"] == "ok")


def test_switching_elsewhere_does_not_disturb_the_alarm_of_a_fault_that_was_cleared(tmp_path):
    record = fault_records(Snapshot.normal(read_grid(DEMO_SITE)), "1-22-1", "AB", 0.5, seed=1)["1-22-1@1"]
    with VirtualSite(tmp_path, DEMO_SITE, FAST_ONLY + "[telemetry]\nchatter_changes = 100", settle_s=0.3) as site:
        site.send("record/1-22-1@1", record)
        assert "had a fault and is in service" in site.wait("alarm/trip:1-22-1")["text"]
        first = len(site.heard)
        for state in ("open", "closed") * 12:  # For longer than the trips are looked over.
            site.breaker("4-12-1@4", state)
            site.advance(0.12)
        assert "alarm/trip:1-22-1" not in dict(site.heard[first:])
