"""Timelines: `at` is when a message arrives, and `ts` the time that it carries."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.telemetry.site import ALL_CLOSED, T0, Site, reasons, state_of
from zonewatch.grid.model import Grid
from zonewatch.grid.network import Buses, Switches
from zonewatch.telemetry.ordering import Timestamps
from zonewatch.telemetry.receipts import PointQuality

HOUR, YEAR = 3600, 31_557_600
YARD = Grid(
    name="north",
    buses=Buses.of(id=["1", "2"]),
    switches=Switches.of(id=[f"S{n}" for n in range(2000)], from_bus=0, to_bus=1),
)


def test_a_site_that_only_reports_changes_is_never_stale_or_in_alarm():
    site = Site()
    site.send("breaker/a@1", at=1, state="open")
    site.send("measurement/1/v_kv", at=1, value=230)
    site.wait(YEAR)
    assert site.breaker("a@1") == ("open", PointQuality.GOOD)
    assert site.breaker("a@2") == ("closed", PointQuality.UNHEARD)
    assert site.value("1/v_kv") == 230
    assert site.input_alarms == []
    assert site.intake.health(site.now).data()["breakers"] == {"total": 5, "heard": 1, "unheard": 4, "doubtful": 0}


@pytest.mark.parametrize(
    ("fields", "quality"),
    [
        ({"state": "closed", "quality": "bad"}, PointQuality.BAD_QUALITY),
        ({"state": "closed", "quality": "uncertain"}, PointQuality.BAD_QUALITY),
        ({"state": "closed", "quality": "stale"}, PointQuality.STALE),
        ({"state": "intermediate"}, PointQuality.INTERMEDIATE),
        ({"state": "faulty"}, PointQuality.FAULTY),
    ],
)
@pytest.mark.parametrize("in_scan", [False, True])
def test_a_doubtful_report_keeps_the_last_position_and_says_so(fields, quality, in_scan):
    site = Site()
    site.send("breaker/a@1", state="open")
    if in_scan:
        receipt = site.send("scan", breakers={"a@1": fields["state"]}, quality=fields.get("quality", "good"))
    else:
        receipt = site.send("breaker/a@1", **fields)
    assert not receipt.switchings
    assert site.breaker("a@1") == ("open", quality)
    site.send("scan", breakers={"a@1": "open"})
    assert site.breaker("a@1") == ("open", PointQuality.GOOD)


def test_a_bad_measurement_is_missing_but_its_last_value_is_known():
    site = Site()
    site.send("measurement/3/p_mw", value=-40, quality="substituted")
    site.send("measurement/3/p_mw", value=0, quality="invalid")
    assert site.value("3/p_mw") is None
    assert (site.seen.last_known.buses[2, 0], site.seen.lost_measurements) == (-40, 1)


def test_measurements_from_before_a_switching_are_counted():
    site = Site()
    site.send("scan", measurements={"1/v_kv": 230, "2/v_kv": 229})
    site.send("breaker/a@1", state="open")
    assert site.seen.share_since_switching == 0
    site.send("measurement/1/v_kv", value=230)
    assert site.seen.share_since_switching == 0.5


def test_travel_is_an_alarm_only_when_it_lasts():
    site = Site()
    site.send("breaker/a@1", at=0, state="intermediate")
    site.send("scan", at=19, breakers={"a@1": "intermediate"})
    assert site.input_alarms == []
    site.wait(20)
    assert site.input_alarms == [("breaker_stuck", "a@1")]
    site.send("breaker/a@1", state="faulty")
    assert site.input_alarms == [("breaker_faulty", "a@1")]


def test_many_faulty_breakers_are_one_concern():
    site = Site(YARD)
    site.send("scan", breakers=dict.fromkeys(YARD.breakers.id, "faulty"))
    assert site.input_alarms == [("breaker_faulty", "")]


@given(st.permutations([0, 1, 2, 3, 1, 3]))
def test_any_order_and_duplicates_end_in_the_newest_state(order):
    site = Site()
    for n in order:
        site.send("breaker/a@1", at=4, ts=n, state="open" if n % 2 else "closed")
        site.send("scan", at=4, ts=n, measurements={"1/v_kv": 230 + n})
    assert (site.breaker("a@1"), site.value("1/v_kv")) == (("open", PointQuality.GOOD), 233)


def test_a_scan_taken_before_a_trip_does_not_undo_it():
    site = Site()
    site.send("breaker/a@1", at=2, ts=2, state="open")
    receipt = site.send("scan", at=3, ts=1, breakers=ALL_CLOSED)
    assert (receipt.points, reasons(receipt)) == (4, [])
    assert site.breaker("a@1") == ("open", PointQuality.GOOD)
    assert reasons(site.send("scan", ts=0, breakers=ALL_CLOSED)) == ["late"]


def test_a_clock_that_counts_whole_seconds_keeps_the_order_of_arrival():
    site = Site()
    site.send("breaker/a@1", ts=0, state="open")
    assert site.send("breaker/a@1", ts=0, state="closed").switchings


def test_a_report_without_a_time_outranks_an_old_one_but_not_a_recent_one():
    site = Site()
    site.send("scan", at=0, breakers=ALL_CLOSED)
    assert reasons(site.send("breaker/a@1", ts=-HOUR, state="open")) == ["late"]
    assert site.send("breaker/a@2", ts=-0.3, state="open").switchings


@pytest.mark.parametrize("ahead", [60, YEAR, 1e15])
@pytest.mark.parametrize("next_ts", [1, None])
def test_a_time_in_the_future_does_not_lock_the_point(ahead, next_ts):
    site = Site()
    assert site.send("breaker/a@1", at=0, ts=ahead, state="open").switchings == [(0, False, T0)]
    assert site.input_alarms == [("clock_off", "scada")]
    assert site.send("breaker/a@1", at=1, ts=next_ts, state="closed").switchings
    site.wait(100)
    assert site.input_alarms == []


def test_local_time_sent_as_utc_is_still_ordered_and_is_reported():
    site = Site()
    site.send("breaker/a@1", at=2, ts=3 * HOUR + 2, state="open")
    assert reasons(site.send("breaker/a@1", at=3, ts=3 * HOUR + 1, state="closed")) == ["late"]
    assert "3 h ahead of ours" in site.intake.input_alarms(site.now)[0].text


def test_a_slow_clock_is_reported_and_its_events_are_taken():
    site = Site()
    for at in range(3):
        site.send("heartbeat", at=at, ts=at - 300)
    site.send("scan", at=3, breakers=ALL_CLOSED)
    assert site.send("breaker/a@1", at=4, ts=4 - 300, state="open").switchings
    assert "5 min behind ours" in site.intake.input_alarms(site.now)[0].text
    assert site.intake.health(site.now).data()["sources"][0]["clock_offset_s"] == -300


def test_a_clock_that_is_set_back_is_followed_by_its_scans():
    site = Site()
    site.send("scan", at=0, ts=0, breakers=ALL_CLOSED)
    taken = [at for at in range(2, 17, 2) if site.send("scan", at=at, ts=at - YEAR, breakers={"a@1": "open"}).points]
    assert taken == [12, 14, 16]


def test_a_clock_that_is_set_back_is_followed_by_its_heartbeat():
    site = Site()
    site.send("heartbeat", at=0, ts=0)
    site.send("breaker/a@1", at=0, ts=0, state="closed")
    for at in (5, 10, 15):
        site.send("heartbeat", at=at, ts=at - YEAR)
    assert site.send("breaker/a@1", at=16, ts=16 - YEAR, state="open").switchings


@pytest.mark.parametrize("rate", [0, 20], ids=["repeated", "backlog"])
def test_old_messages_are_not_taken_for_a_clock_set_back(rate):
    site = Site()
    site.send("breaker/a@1", at=0, ts=0, state="closed")
    for at in range(1, 60):
        site.send("breaker/a@1", at=at, ts=rate * at - HOUR, state="open")
    assert site.breaker("a@1") == ("closed", PointQuality.GOOD)
    assert site.input_alarms == [("breaker_disputed", "a@1")]
    site.send("scan", breakers=ALL_CLOSED)
    assert site.input_alarms == []


def test_our_own_clock_set_back_locks_nothing():
    site = Site()
    site.send("breaker/a@1", at=HOUR, ts=HOUR, state="open")
    assert site.send("breaker/a@1", at=1, ts=1, state="closed").switchings


@settings(max_examples=100)
@given(st.lists(st.tuples(st.integers(-3, 8), st.none() | st.sampled_from([-99, -6, -1, 0, 4, 30, 40, 999]))))
def test_the_quick_path_orders_as_the_general_one(steps):
    one, many, now = Timestamps(1, 5.0), Timestamps(1, 5.0), T0
    for wait, offset in steps:
        now += wait
        report = (None if offset is None else now + offset, now, now - 5)
        assert one.admit(0, *report) == many.admit_many(np.array([0]), *report)[0]
        assert one.floor == many.floor


def test_points_are_as_fresh_as_their_sources_heartbeat():
    site = Site()
    site.send("scan", at=0, breakers={"a@1": "open"}, measurements={"1/v_kv": 230})
    for at in range(0, 601, 10):
        site.send("heartbeat", at=at)
    site.wait(630)
    fresh, revision = state_of(site.seen), site.intake.topology_revision
    assert site.breaker("a@1") == ("open", PointQuality.GOOD)
    site.raw("scada/north/heartbeat", b"broken", at=630)
    site.send("heartbeat", retained=True)
    site.wait(631)
    assert site.intake.topology_revision > revision
    assert (site.breaker("a@1"), site.value("1/v_kv")) == (("open", PointQuality.STALE), None)
    assert ("source_silent", "scada") in site.input_alarms
    site.send("heartbeat", at=640)
    assert state_of(site.seen) == fresh


@pytest.mark.parametrize(("period", "limit"), [(0.1, 30), (2, 30), (900, 2700)])
def test_regular_scans_are_a_heartbeat_of_their_own_period(period, limit):
    site, count = Site(), max(3, int(40 / period))
    for n in range(count):
        site.send("scan", at=n * period, measurements={"1/v_kv": 230})
    site.wait((count - 1) * period + limit - 1)
    assert site.value("1/v_kv") == 230
    site.wait((count - 1) * period + limit + 1)
    assert site.value("1/v_kv") is None


def test_a_heartbeat_can_be_expected_from_the_start():
    site = Site(expect_heartbeat=True)
    site.wait(31)
    assert site.input_alarms == [("source_silent", "scada")]


def test_a_lost_broker_makes_points_stale_until_each_is_heard_again():
    site = Site()
    site.send("heartbeat")
    site.send("scan", ts=0, breakers={"a@1": "open", "a@2": "open"}, measurements={"1/v_kv": 230})
    site.intake.disconnected(site.now)
    site.wait(100)
    assert site.input_alarms == []
    site.intake.connected(site.now)
    site.send("breaker/a@1", ts=0, state="open", retained=True)
    assert (site.breaker("a@1"), site.breaker("a@2")) == (("open", PointQuality.GOOD), ("open", PointQuality.STALE))
    assert site.value("1/v_kv") is None


def test_three_recloses_are_no_chatter_but_a_loose_contact_is():
    site = Site()
    for n in range(7):
        site.send("breaker/a@1", at=n / 2, state="closed" if n % 2 else "open")
    assert site.breaker("a@1") == ("open", PointQuality.GOOD)
    for n in range(7, 13):
        assert site.send("breaker/a@1", at=n / 2, state="closed" if n % 2 else "open").switchings
    assert (site.breaker("a@1"), site.intake.chattering) == (("open", PointQuality.CHATTERING), {0})
    assert site.input_alarms == [("breaker_chattering", "a@1")]
    revision = site.intake.topology_revision
    site.wait(16)
    assert site.intake.topology_revision > revision
    assert (site.breaker("a@1"), site.input_alarms) == (("open", PointQuality.GOOD), [])


@pytest.mark.parametrize(
    ("mode", "delivered", "alarm"),
    [("auto", 1020, True), ("auto", 2000, False), ("auto", 3, False), ("yes", 0, True), ("no", 1020, False)],
)
def test_a_cut_off_retained_snapshot_is_one_concern(mode, delivered, alarm):
    site = Site(YARD, expect_snapshot=mode)
    for name in YARD.breakers.id[:delivered]:
        site.send(f"breaker/{name}", state="closed", retained=True)
    assert site.input_alarms == []
    site.wait(15)
    assert site.input_alarms == [("snapshot_incomplete", "")] * alarm
    assert not alarm or f"{2000 - delivered} of 2000" in site.intake.input_alarms(site.now)[0].text
