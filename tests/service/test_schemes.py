"""Channels, second mains and tees in the daemon, as timelines on virtual time."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest

from tests.support.scheme_site import write_site
from tests.support.station_grids import breaker_and_a_half, built, ring_station
from tests.support.virtual import VirtualSite
from zonewatch.grid.snapshot import Snapshot
from zonewatch.service.workers.advisories import RelayResult
from zonewatch.service.workers.channels import lost_channels
from zonewatch.service.workers.fast import FastStudies
from zonewatch.service.workers.plant import trips
from zonewatch.service.workers.slow import SlowStudies
from zonewatch_sim.transients.recorder import fault_records

REAL = ["ab@A", "ab@B", "ac@A", "ac@C", "bt@B", "tc@C", "td@D", "GA", "GC", "GD"]
METERS = {"B/p_mw": -120, "D/p_mw": -30, "GA/p_mw": 100, "GC/p_mw": 50, "GD/p_mw": 50}
QUICK = "[service]\nslow_lane = false\n"
ALARM = "alarm/channel_lost:BLK"

MAINS = ["ab@A", "ab@B", "A2", "B2"]
BLOCKING_TWICE = {
    "relay_schemes": "id,line,kind,main\nBLK,ab,blocking,1\nBL2,ab,blocking,2",
    "groups": "relay,group,x1_ohm,r1pp_ohm,r1pe_ohm,x2_ohm,r2pp_ohm,r2pe_ohm,t2_s,teleprotection"
    + "".join(f"\n{it},1,21,10,30,38,70,110,0.35,on\n{it},2,21,10,30,38,70,110,0.35,send_only" for it in MAINS),
    "relay_zones": "relay,group,zone,shape,direction,trips,x_ohm,r_ohm"
    + "".join(f"\n{it},{group},4,quadrilateral,reverse,no,60,300" for it in MAINS for group in (1, 2)),
}
"""Both mains of line ab have a blocking scheme, by which they do not trip in group 2."""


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


@pytest.fixture
def blocking(tmp_path):
    with started(tmp_path, QUICK + "[alarms]\nfollow_within_s = 20\n", **BLOCKING_TWICE) as site:
        for relay in MAINS:
            site.send(f"relay/{relay}", {"active_group": 1})
        report_all(site)
        assert site.below("advisory") == {}
        yield site


def test_a_lost_channel_brings_an_advisory_and_its_return_withdraws_it(blocking):
    channel(blocking, "down")
    advisory = blocking.wait("advisory/ab@A", advised_group=2)
    assert advisory["group"] == blocking.standing[ALARM]["group"]
    assert (advisory["doubtful_channels"], advisory["doubtful_breakers"]) == (["BL2"], [])
    channel(blocking, "down", quality="stale")
    blocking.wait("advisory/ab@A", lambda it: "channel BLK has a stale report, and is assumed to be lost" in it["text"])
    channel(blocking, "up")
    blocking.until(lambda: not blocking.below("advisory") and ALARM not in blocking.standing)


def test_two_mains_are_at_no_moment_both_free_to_switch(blocking):
    given, advise = {}, FastStudies.advise

    def judge_once_and_then_the_other_way_round(*arguments):
        if not given:
            news = advise(*arguments)
            given.update(news.advisories if news else {})
            return news
        turned = {second: given[second].replace(switch_after=[]), first: given[first].replace(switch_after=[second])}
        return RelayResult(turned)

    with patch.object(FastStudies, "advise", autospec=True, side_effect=judge_once_and_then_the_other_way_round):
        blocking.send("scan", {"channels": {"BLK": "down", "BL2": "down"}})
        blocking.advance(25)
        first, second = sorted(["ab@A", "A2"], key=lambda it: len(blocking.standing[f"advisory/{it}"]["switch_after"]))
        assert f"only after {first}" in blocking.standing[f"alarm/advice_not_followed:{second}"]["text"]
        channel(blocking, "up", quality="bad")
        blocking.wait(f"advisory/{second}", switch_after=[])
    free = set()
    for topic, body in blocking.heard:
        if topic.startswith("advisory/") and body:
            waits = body["state"] != "active" or body["switch_after"]
            free = free - {body["relay"]} if waits else free | {body["relay"]}
            assert not {first, second} <= free


def test_the_alarm_eases_once_no_relay_trips_by_the_blocking_scheme(blocking):
    grid, inputs = blocking.daemon.site.grid, blocking.daemon.site.study_input()
    closed = Snapshot.normal(grid).switched(["BLK"]).closed
    for switched, priority, words in [(["ab@A"], "high", "off at ab@B,"), (["ab@A", "ab@B"], "medium", "zone timers")]:
        groups = 1 + np.isin(grid.relays.id, switched)
        [found] = lost_channels(grid, replace(inputs, closed=closed, active_group=groups))
        assert (found.priority, words in found.text) == (priority, True)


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


def test_the_record_that_locates_a_fault_on_a_tee_explains_its_one_trip(site):
    records = fault_records(Snapshot.normal(site.daemon.site.grid), "td", "AG", 0.7, seed=1)
    for relay in ("td@D", "bt@B"):
        site.breaker(relay, "open")
        site.send(f"record/{relay}", records[relay])
    assert site.wait("record/bt@B", element="bt")["status"] != "located"
    site.advance(3)
    assert site.standing["alarm/trip:bt"]["details"]["record"]["relay"] == "td@D"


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
