"""Channels as points, and line ends that have no breaker."""

import json

import pytest

from tests.support.scheme_site import write_site
from tests.telemetry.site import Site, reasons, state_of
from zonewatch.grid.readers import read_grid
from zonewatch.inputs.errors import InputError
from zonewatch.telemetry.receipts import PointQuality
from zonewatch.telemetry.sparkplug.payload import Payload
from zonewatch_sim.events import read_events
from zonewatch_sim.traffic import Traffic

UP, DOWN = ("closed", PointQuality.GOOD), ("open", PointQuality.GOOD)


@pytest.fixture(scope="module")
def grid(tmp_path_factory):
    return read_grid(write_site(tmp_path_factory.mktemp("site")))


@pytest.fixture
def site(grid):
    return Site(grid, "north")


def flap(site, times=3):
    for number in range(times):
        site.send("channel/BLK", at=10 * number, state="down")
        site.send("channel/BLK", at=10 * number + 5, state="up")


def test_the_usual_words_are_taken_and_a_breaker_s_are_not(site):
    for name, word, expected in [("BLK", "lost", DOWN), ("BLK", "healthy", UP), ("DIF", "failed", DOWN)]:
        site.send(f"channel/{name}", state=word)
        assert site.breaker(name) == expected
    assert reasons(site.send("channel/BLK", state="open")) == ["invalid"]
    assert reasons(site.send("breaker/BLK", state="open")) == ["unknown_id"]
    assert reasons(site.send("channel/ab@A", state="down")) == ["unknown_id"]
    assert site.breaker("BLK") == ("closed", PointQuality.BAD_QUALITY)


def test_a_bad_or_late_report_leaves_it_as_it_was_and_raises_no_breaker_alarm(site):
    site.send("scan", at=100, ts=100, channels={"BLK": "down", "TEE": None})
    assert site.breaker("TEE") == ("closed", PointQuality.BAD_QUALITY)
    assert reasons(site.send("channel/BLK", ts=1, state="up")) == ["late"]
    site.send("channel/BLK", state="up", quality="bad")
    assert site.breaker("BLK") == ("open", PointQuality.BAD_QUALITY)
    health = site.intake.health(site.now)
    assert (health.channels.doubtful, health.breakers.doubtful, site.input_alarms) == (2, 0, [])


def test_a_flapping_channel_is_held_as_lost_until_it_has_stood(site):
    flap(site, 2)
    assert site.breaker("BLK") == UP
    site.send("channel/BLK", at=20, state="down")
    revision = site.intake.revision
    assert site.send("channel/BLK", at=25, state="up").switchings == []
    site.wait(144)
    assert (site.breaker("BLK"), site.intake.revision) == (("open", PointQuality.CHATTERING), revision)
    site.wait(145)
    assert site.breaker("BLK") == UP
    assert site.intake.topology_revision > revision


def test_a_reload_keeps_the_hold_and_a_journal_the_reports(site, grid):
    flap(site)
    site.send("scan", channels={"DIF": "down", "TEE": "up"})
    reloaded, replayed = Site(grid, "north"), Site(grid, "north")
    reloaded.now = site.now
    reloaded.intake.take_over(site.intake, site.now)
    assert state_of(reloaded.seen) == state_of(site.seen)
    for topic, payload in site.intake.checkpoint(site.now):
        assert not replayed.raw(topic, payload, at=25).rejections
    reloaded.wait(200)
    for each in (reloaded, replayed):
        assert [each.breaker(name) for name in ("BLK", "DIF", "TEE")] == [UP, DOWN, UP]


def test_a_channel_does_not_outdate_the_measurements(site):
    site.send("measurement/B/p_mw", value=-100.0)
    site.send("channel/BLK", state="down")
    assert site.seen.share_since_switching == 1


def test_only_real_breakers_are_expected(site):
    real = ["ab@A", "ab@B", "ac@A", "ac@C", "bt@B", "tc@C", "td@D", "GA", "GC", "GD"]
    site.send("scan", at=20, breakers=dict.fromkeys(real, "closed"))
    counts = site.intake.health(site.now).breakers
    assert (counts.total, counts.unheard, site.input_alarms) == (10, 0, [])
    site.send("breaker/td@T", state="open")
    assert (site.breaker("td@T"), site.intake.health(site.now).breakers.total) == (DOWN, 11)


def test_a_relay_at_a_tap_is_passed_over(site):
    assert reasons(site.send("relay/bt@T", active_group=2)) == []
    assert reasons(site.send("relay/bt@X", active_group=2)) == ["unknown_id"]
    assert not site.seen.active_group.any()


def test_the_point_map_reads_channels_and_keeps_a_row_for_a_tap(grid, tmp_path):
    rows = "w,BLK,state,,\nfail,DIF,state,single,-1\nd,TEE,state,double,\ng,bt@T,active_group,,\nm,A2,active_group,,\n"
    (tmp_path / "points.csv").write_text("topic,element,quantity,coding,sign\n" + rows)
    site = Site(grid, "north", point_map=tmp_path / "points.csv")
    for topic, raw in {"w": "Lost", "fail": "1", "d": "3", "m": "2", "g": "3"}.items():
        assert not site.raw(topic, raw).rejections
    assert [site.breaker(name) for name in ("BLK", "DIF", "TEE")] == [DOWN, DOWN, ("closed", PointQuality.BAD_QUALITY)]
    assert {grid.relays.id[row]: group for row, group in enumerate(site.seen.active_group) if group} == {"A2": 2}
    assert site.input_alarms == []


def test_a_sparkplug_channel_stays_as_it_was_when_its_node_dies(grid, tmp_path):
    (tmp_path / "points.csv").write_text("topic,tag,element,quantity,coding\nspBv1.0/g/n,Healthy,BLK,state,single\n")
    site = Site(grid, "north", point_map=tmp_path / "points.csv")
    session = {"name": "bdSeq", "datatype": 8, "long_value": 7}
    lost = {"name": "Healthy", "datatype": 11, "boolean_value": False}
    site.raw("spBv1.0/g/NBIRTH/n", Payload(seq=0, metrics=[session, lost]).SerializeToString())
    assert site.breaker("BLK") == DOWN
    site.raw("spBv1.0/g/NDEATH/n", Payload(metrics=[session]).SerializeToString())
    assert site.breaker("BLK") == ("open", PointQuality.STALE)


def test_an_event_table_holds_channels(grid, tmp_path):
    path = tmp_path / "events.csv"
    path.write_text("time,id,value\n0,BLK,lost\n1,BLK,OK\n")
    for model in (grid, None):
        sent = [(it.topic, json.loads(it.payload)["state"]) for it in read_events(path, Traffic("n"), model)]
        assert sent == [("scada/n/channel/BLK", "down"), ("scada/n/channel/BLK", "up")]
    path.write_text("time,id,value\n0,BLK,open\n")
    with pytest.raises(InputError, match="no state of a channel"):
        read_events(path, Traffic("n"), grid)
