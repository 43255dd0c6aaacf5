"""`normal` stands only on finished studies of inputs that are fresh and believed."""

from itertools import groupby

import pytest

from tests.support.triangle import CONFIG, Triangle
from tests.support.virtual import VirtualSite

FAST_ONLY = CONFIG + "[service]\nslow_lane = false\n"
OVERDUE = "alarm/screening_overdue"


@pytest.fixture
def triangle(tmp_path):
    return Triangle(tmp_path)


@pytest.fixture
def site(tmp_path, triangle):
    with VirtualSite(tmp_path, triangle.path, FAST_ONLY) as site:
        site.send("scan", triangle.scan())
        site.wait("security", operating_state="normal", status="ok")
        yield site


def shown(site):
    """The state on MQTT, which must be that of the metrics too, and whether the daemon is ready."""
    state, value = site.standing["security"]["operating_state"], site.daemon.publisher.metrics.registry.get_sample_value
    assert value("zonewatch_operating_state", {"state": state}) == 1
    assert value("zonewatch_ready") == (site.daemon.why_not_ready() is None)
    return state, site.daemon.why_not_ready() is None


def states_during_scans(site, triangle, count, every_s=1.0):
    first = len(site.heard)
    for _ in range(count):
        site.send("scan", triangle.scan())
        site.advance(every_s)
    return [
        it for it, _ in groupby(body["operating_state"] for topic, body in site.heard[first:] if topic == "security")
    ]


@pytest.mark.parametrize(("change", "limit_s"), [({"opened": ["a"]}, 5), ({"scale": 3}, 7)])
def test_a_hung_screening_withdraws_the_all_clear_everywhere(site, triangle, change, limit_s):
    site.stalled.add("study")
    site.advance(20)
    assert shown(site) == ("normal", True)  # Nothing has changed, so it still holds.
    site.send("scan", triangle.scan(**change))
    site.advance(limit_s - 0.1)
    assert shown(site) == ("normal", True)
    site.advance(0.6)
    assert shown(site) == ("unknown", False)
    assert site.standing["security"]["status"] == "stale" and OVERDUE in site.standing
    site.stalled.clear()
    site.send("scan", triangle.scan())
    site.advance(3)
    assert shown(site) == ("normal", True) and OVERDUE not in site.standing


@pytest.mark.parametrize(("scale", "before", "after"), [(2, "alert", "unknown"), (4, "emergency", "emergency")])
def test_a_hung_screening_hides_no_emergency(site, triangle, scale, before, after):
    site.send("scan", triangle.scan(scale=scale))
    site.wait("security", operating_state=before)
    site.stalled.add("study")
    site.send("scan", triangle.scan())
    site.advance(8)
    assert shown(site) == (after, False)
    assert site.standing["security"]["reason"].startswith("The screening has not kept up")


@pytest.mark.parametrize(("study_s", "states"), [(3.0, ["normal"]), (4.5, ["normal", "unknown", "normal", "unknown"])])
def test_a_slow_screening_under_steady_traffic_does_not_flicker(site, triangle, study_s, states):
    site.durations_s["study"] = study_s
    assert states_during_scans(site, triangle, 40) == states


@pytest.mark.parametrize("how", ["restart", "reload"])
def test_the_verdict_does_not_outlive_its_model_while_the_first_study_hangs(site, triangle, how):
    if how == "restart":
        site.stop()
        site.stalled.add("study")
        site.start(wait=False)
    else:
        old = site.daemon.site
        site.durations_s["study"] = 1.0
        site.daemon.reload()
        site.until(lambda: site.daemon.site is not old)
        site.stalled.add("study")
    site.advance(1)
    site.send("scan", triangle.scan())
    site.advance(5)
    assert shown(site) == ("unknown", False) and OVERDUE not in site.standing
    site.advance(60)
    assert OVERDUE in site.standing
    site.stalled.clear()
    site.wait_gone(OVERDUE)
    revisions = [body["revision"] for topic, body in site.heard if topic == "security"]
    assert revisions == sorted(revisions)


def test_hung_ac_checks_withdraw_the_all_clear(tmp_path, triangle):
    with VirtualSite(tmp_path, triangle.path, CONFIG) as site:
        assert states_during_scans(site, triangle, 12, every_s=2)[-1] == "normal"
        site.stalled.add("assess")
        assert states_during_scans(site, triangle, 9, every_s=2) == ["normal", "unknown"]
        assert shown(site) == ("unknown", False)
        assert f"{OVERDUE}:ac" in site.standing
        site.stalled.clear()
        assert states_during_scans(site, triangle, 8, every_s=2)[-1] == "normal"
        assert not site.below("alarm")


def test_a_daemon_whose_topics_the_broker_denies_is_not_ready(site, triangle):
    assert states_during_scans(site, triangle, 3, every_s=1)[-1] == "normal" and site.daemon.why_not_ready() is None
    site.daemon.publisher.trouble("broker_denies", "The broker does not let zonewatch use security.")
    assert site.daemon.why_not_ready() == "the broker denies some of our topics"


def test_long_first_ac_checks_withhold_the_all_clear_and_leave_the_daemon_ready(tmp_path, triangle):
    with VirtualSite(tmp_path, triangle.path, CONFIG) as site:
        site.stop()
        site.stalled.add("assess")
        site.start()
        assert states_during_scans(site, triangle, 12, every_s=2)[-1] == "unknown"
        assert shown(site) == ("unknown", True)


def test_a_screening_that_ends_after_a_newer_conclusion_does_not_undo_it(tmp_path, triangle):
    with VirtualSite(tmp_path, triangle.path, FAST_ONLY, settle_s=2.0) as site:
        site.advance(3)
        site.breaker("a@1", "open")
        site.advance(0.5)
        site.stalled.add("study")
        site.breaker("f@2", "open")
        site.advance(0.5)
        site.breaker("e@4", "open")
        site.wait("alarm/trip:e")
        first = len(site.heard)
        site.stalled.clear()
        site.advance(3)
        assert "alarm/trip:e" not in dict(site.heard[first:])


def test_a_source_of_meters_whose_messages_are_rejected_has_no_all_clear(tmp_path, triangle):
    with VirtualSite(tmp_path, triangle.path, FAST_ONLY) as site:
        site.send("scan", {"measurements": triangle.scan()["measurements"]})
        site.wait("security", operating_state="normal")
        for _ in range(12):
            site.send("heartbeat", {})
            site.send("scan", '{"measurements": {')
            site.advance(1)
        assert shown(site) == ("unknown", True) and "reject" in site.standing["security"]["doubt"]
