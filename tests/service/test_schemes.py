"""Channels, second mains and tees in the daemon, as timelines on virtual time."""

from unittest.mock import patch

import pytest

from tests.support.scheme_site import write_site
from tests.support.station_grids import breaker_and_a_half, built, ring_station
from tests.support.virtual import VirtualSite
from zonewatch.grid.snapshot import Snapshot
from zonewatch.service.workers.plant import trips
from zonewatch.service.workers.slow import SlowStudies

REAL = ["ab@A", "ab@B", "ac@A", "ac@C", "bt@B", "tc@C", "td@D", "GA", "GC", "GD"]
METERS = {"B/p_mw": -120, "D/p_mw": -30, "GA/p_mw": 100, "GC/p_mw": 50, "GD/p_mw": 50}
QUICK = "[service]\nslow_lane = false\n"
ALARM = "alarm/channel_lost:BLK"


def started(folder, config=QUICK, **tables):
    return VirtualSite(folder, write_site(folder / "grid", **tables), config, settle_s=2.0)


def report_all(site):
    site.send("scan", {"breakers": dict.fromkeys(REAL, "closed"), "measurements": METERS})
    site.advance(3)


def channel(site, state, name="BLK", **more):
    site.send(f"channel/{name}", {"state": state, **more})


@pytest.fixture
def site(tmp_path):
    with started(tmp_path) as running:
        report_all(running)
        yield running


def test_a_lost_channel_is_no_open_breaker_and_lowers_no_trust(site):
    assert site.wait("security", lost_channels=[])["status"] == "ok"
    assert site.wait("reliability")["doubtful_breaker_count"] == 0
    channel(site, "down")
    channel(site, "up", "TEE", quality="bad")
    alarm = site.wait(ALARM, priority="high")
    assert "zone 2 trips at once for faults outside the line" in alarm["text"]
    assert "channel DIF of Main 2 is assumed to be in service" in alarm["text"]
    assert alarm["cause"] == "The blocking channel BLK of line Alder - Birch (ab) lost"
    assert site.wait("security", lost_channels=["BLK"], open_breakers=[])["status"] == "ok"
    assert not [name for name in site.below("alarm") if name.startswith(("trip", "breaker"))]
    channel(site, "up")
    site.wait_gone(ALARM)


def test_it_stays_lost_over_a_restart(site):
    channel(site, "down")
    site.wait(ALARM)
    site.stop()
    site.start()
    site.wait(ALARM, lambda it: "has a stale report and is taken as lost" in it["text"], state="active")


def test_a_what_if_loses_one(site):
    answer = site.ask("what-if", open=["TEE"])
    assert (answer["open_breakers"], answer["lost_channels"]) == ([], ["TEE"])
    assert "only after their zone timers" in answer["alarms"][0]["text"]
    assert "alarm/channel_lost:TEE" not in site.standing


def test_flapping_floods_nobody_and_restarts_no_ac_check(tmp_path):
    with (
        patch.object(SlowStudies, "assess", autospec=True, side_effect=SlowStudies.assess) as assess,
        started(tmp_path, "[service]\nassess_s = 1000\n") as site,
    ):
        report_all(site)
        site.advance(3)
        runs, first = assess.call_count, len(site.heard)
        for state in ["down", "up"] * 10:
            channel(site, state, "DIF")
            site.advance(3)
        alarm = site.standing["alarm/channel_lost:DIF"]
        assert alarm["details"]["flapping"]
        assert assess.call_count == runs > 0
    heard = site.heard[first:]
    states = [body["state"] for topic, body in heard if topic == "alarm/channel_lost:DIF" and body]
    assert states == ["active", "cleared", "active", "cleared", "active"]
    assert [body["ac"]["status"] for topic, body in heard if topic == "security"] == ["ok"] * 5


def test_a_tee_trips_as_one_line(site):
    site.breaker("td@D", "open")
    alarm = site.wait("alarm/trip:bt")
    assert alarm["text"].startswith("Line Birch - Cedar - Dale (bt and 2 more) is open in section td:")
    site.breaker("td@D", "closed")
    site.wait_gone("alarm/trip:bt")
    for name in ("bt@B", "tc@C", "td@D"):
        site.breaker(name, "open")
    alarm = site.wait("alarm/trip:bt", cause="Line Birch - Cedar - Dale (bt and 2 more) opened")
    assert "is open:" in alarm["text"]
    assert [name for name in site.below("alarm") if name.startswith("trip")] == ["trip:bt"]


def test_a_record_from_a_tap_raises_no_alarm(site):
    site.send("record/bt@T", b"anything")
    site.send("record/A2", b"anything")
    site.advance(3)
    assert [name for name in site.below("alarm") if name.startswith("bad_record")] == ["bad_record:A2"]


def tee_between_bays():
    lines = {"s1": "a t", "s2": "t b", "s3": "t c"}
    return built({"QA": "A a", "QB": "B b", "QC": "C c"}, lines, dict.fromkeys("ABC", 0.1))


@pytest.mark.parametrize(
    ("station", "opened", "expected"),
    [
        (breaker_and_a_half, ["CB2"], ["CB2"]),
        (breaker_and_a_half, ["CB1", "CB2"], ["LA"]),
        (ring_station, ["ab"], ["ab"]),
        (ring_station, ["ab", "bc"], ["LB"]),
        (tee_between_bays, ["QB"], ["s1"]),
        (tee_between_bays, ["QA", "QB", "QC"], ["s1"]),
    ],
)
def test_a_line_is_out_only_when_all_its_breakers_at_an_end_are_open(station, opened, expected):
    normal = Snapshot.normal(station())
    assert [it.element for it in trips(normal.switched(opened), normal.topology)] == expected
