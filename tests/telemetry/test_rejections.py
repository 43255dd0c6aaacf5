"""Bad values, and sources whose messages keep being rejected."""

import pytest

from tests.telemetry.site import ALL_CLOSED, GRID, Site, mapped_site, reasons
from zonewatch.telemetry.receipts import PointQuality

GOOD, BAD, STALE = PointQuality.GOOD, PointQuality.BAD_QUALITY, PointQuality.STALE
REJECTED = [("source_rejected", "scada")]
SCAN = "scada/north/scan"


@pytest.mark.parametrize("bad", [float("nan"), float("inf"), "high", True, [1], {"v": 1}, 10**400], ids=type)
def test_a_bad_value_spoils_one_point_of_a_scan(bad):
    site = Site()
    site.send("scan", breakers=ALL_CLOSED, measurements={"1/v_kv": 231})
    breakers = dict.fromkeys(ALL_CLOSED, "open") | {"G1": bad}
    for _ in range(9):
        assert reasons(site.send("scan", breakers=breakers, measurements={"1/v_kv": bad, "2/v_kv": 229})) == ["invalid"]
    assert (site.breaker("a@1"), site.breaker("G1")) == (("open", GOOD), ("closed", BAD))
    assert (site.value("1/v_kv"), site.value("2/v_kv"), site.input_alarms) == (None, 229, [])


def test_a_bad_value_that_is_late_spoils_nothing():
    site = Site()
    site.send("breaker/a@1", ts=0, state="open")
    site.send("breaker/a@1", ts=-1, state="ajar")
    assert site.breaker("a@1") == ("open", GOOD)


@pytest.mark.parametrize(
    "payload",
    [
        "{",
        {"breakers": ALL_CLOSED, "ts": "noon"},
        {"breakers": {"renamed": "open"}},
        {"breakers": {"renamed": "open"}, "measurements": {"1/v_kv": 231}},
    ],
)
def test_rejected_scans_are_an_alarm_whatever_else_is_heard(payload):
    site = Site()
    site.send("scan", breakers={"a@1": "closed", "a@2": "closed"})
    for at in range(3):
        assert (site.input_alarms, site.seen.distrust) == ([], "")
        site.raw(SCAN, payload, at)
        site.send("heartbeat")
        site.send("breaker/G1", state="closed")
    assert (site.input_alarms, site.intake.health(site.now).sources[0].state) == (REJECTED, "rejected")
    assert [site.breaker(name)[1] for name in ("a@1", "G1", "b/c@2")] == [STALE, STALE, BAD]
    assert site.seen.distrust
    site.send("scan", breakers={"a@1": "closed"})
    assert (site.input_alarms, site.seen.distrust) == ([], "")
    assert [site.breaker(name)[1] for name in ("a@1", "a@2", "G1")] == [GOOD, STALE, GOOD]


def test_a_part_of_every_scan_that_is_unreadable_is_an_alarm():
    site = Site()
    for at in range(0, 50, 10):
        site.raw(SCAN, "{", at)
        site.send("scan", measurements={"1/v_kv": 231})
    assert site.input_alarms == REJECTED
    site.send("scan", at=61, measurements={"1/v_kv": 231})
    assert site.input_alarms == []


@pytest.mark.parametrize("retained", [False, True])
def test_a_source_that_was_never_accepted_stays_rejected_until_it_is(retained):
    site = Site()
    for name in "xyz":
        site.send(f"breaker/{name}", state="open", retained=retained)
    site.wait(9999)
    assert (site.input_alarms, site.breaker("a@1")) == (REJECTED, ("closed", BAD))
    site.send("breaker/a@1", state="open")
    assert (site.input_alarms, site.breaker("a@2")[1]) == ([], PointQuality.UNHEARD)


def test_one_broken_meter_or_one_unknown_bay_does_not_discredit_the_rest():
    site = Site()
    site.send("breaker/a@1", state="open")
    for _ in range(9):
        site.send("measurement/1/v_kv", value="n/a")
        site.send("breaker/new", state="open")
    assert (site.input_alarms, site.breaker("a@1")) == ([], ("open", GOOD))


def test_leftovers_on_the_broker_do_not_discredit_a_source_that_has_delivered():
    site = Site()
    site.send("breaker/a@1", state="open")
    for name in ("a@2", "b%2Fc@2", "G1"):
        site.raw(f"scada/north/breaker/{name}", "{", retained=True)
    assert (site.input_alarms, site.breaker("a@1"), site.breaker("G1")[1]) == ([], ("open", GOOD), BAD)


def test_the_alarm_outlives_a_reload_and_ends_once_only_good_messages_have_come_for_a_minute():
    old, site = Site(), Site(GRID, silent_after_s=50.0)
    for _ in range(3):
        old.raw(SCAN, "{")
    site.intake.take_over(old.intake, site.now)
    site.send("heartbeat", at=59)
    assert site.input_alarms == REJECTED
    site.wait(60)
    assert site.input_alarms == []


def test_each_gateway_is_judged_by_itself(tmp_path):
    rows = "east,CB,kepware,a@1,state,east\neast,P,kepware,1,v_kv,east\nwest,,,a@2,state,west\nm,,json,2,v_kv,meters\n"
    site = mapped_site(tmp_path, "topic,tag,format,element,quantity,source\n" + rows)
    site.raw("west", "open")
    for _ in range(3):
        site.raw("m", {"v": 231})
    assert (site.input_alarms, bool(site.seen.distrust)) == ([("source_rejected", "meters")], True)
    site.raw("m", {"value": 231})
    for _ in range(3):
        site.raw("east", {"tags": []})
    assert site.input_alarms == [("source_rejected", "east")]
    assert (site.breaker("a@1"), site.breaker("a@2")) == (("closed", BAD), ("open", GOOD))
    site.raw("east", {"values": [{"id": "CB", "v": "open"}, {"id": "P", "v": [1]}]})
    assert (site.input_alarms, site.breaker("a@1")) == ([], ("open", GOOD))


def test_points_that_a_scan_replaces_with_unknown_ids_are_stale_until_they_are_back():
    site, meters = Site(), {"1/v_kv": 231, "2/v_kv": 229}
    renamed = {f"X{name}": "open" for name in ALL_CLOSED}
    site.send("scan", breakers=ALL_CLOSED, measurements=meters)
    site.send("scan", breakers=renamed | {"G1": "closed"}, measurements={f"X{name}": 0 for name in meters})
    assert (site.breaker("a@1"), site.breaker("G1"), site.value("1/v_kv")) == (
        ("closed", STALE),
        ("closed", GOOD),
        None,
    )
    site.send("scan", breakers=ALL_CLOSED, measurements=meters)
    assert (site.breaker("a@1"), site.value("1/v_kv")) == (("closed", GOOD), 231)


def test_a_gateway_that_always_sends_more_than_the_model_has_is_trusted():
    site, others = Site(), {f"X{number}": "open" for number in range(50)}
    site.send("scan", breakers=ALL_CLOSED | others)
    site.send("scan", breakers={"G1": "closed"} | others)
    assert site.breaker("a@1") == ("closed", GOOD)
