"""The board under a flood of alarms."""

import json

import pytest

from tests.support.places import DEMO_SITE
from zonewatch.alarms.alarm import Cause
from zonewatch.alarms.catalogue import condition
from zonewatch.alarms.lifecycle import AlarmEvent
from zonewatch.config.loading import load_config, load_grid
from zonewatch.messages.advisory import AdvisoryMessage
from zonewatch.messages.redispatch import RedispatchMessage
from zonewatch.service.clock import Clock
from zonewatch.service.daemon import Daemon
from zonewatch.service.web.board import Board, BoardQuery
from zonewatch.service.web.diagram_index import DiagramIndex


def advisory(relay, **more):
    fields = dict.fromkeys(["band", "settings", "failed_check", "margin_pct", "against", "group"])
    fields |= dict.fromkeys(["active_group_assumed", "groups_known", "assumed", "low_confidence", "escalated"], False)
    fields |= {"cause": [], "switch_after": [], "doubtful_breakers": [], "change_pct": {}, "revision": 1}
    return fields | {"relay": relay, "active_group": 1, "advised_group": 2, "text": f"Switch {relay}."} | more


@pytest.fixture
def publisher():
    """One trip with 120 overloads and an advisory, and 20 earlier causes of one alarm each."""
    config = load_config(None, DEMO_SITE, {})
    publisher = Daemon(config, load_grid(config), Clock()).publisher
    for n in range(20):
        publisher.alarms.report(f"old{n}", [condition("trip", f"old{n}", "Old.")], Cause(f"r{n}", f"Cause {n}"))
    flood = [condition("overload", f"L{n}", f"Line L{n} is hot.", details={"loading_pct": 101 + n}) for n in range(120)]
    publisher.alarms.report("flood", [*flood, condition("trip", "12-17-1", "It is open.")], Cause("r99", "The trip"))
    publisher.advice.give("advisory/A", AdvisoryMessage, advisory("A", group="r99", reason="closer"))
    return publisher


def board(publisher):
    return Board(publisher, DiagramIndex(load_grid(load_config(None, DEMO_SITE, {}))))


def read(board, **query):
    return json.loads(board.page(BoardQuery(**query)))


def names(page):
    return [item.get("id") or item["relay"] for group in page["groups"] for item in group["items"]]


def test_a_flood_hides_neither_its_trip_nor_its_advice(publisher):
    page = read(board(publisher))
    first = page["groups"][0]
    assert (first["text"], first["count"], first["advisories"], first["unacknowledged"]) == ("The trip", 122, 1, 121)
    assert names(page)[:5] == ["overload:L119", "overload:L118", "overload:L117", "trip:12-17-1", "A"]
    assert [item["place"] for item in first["items"][2:4]] == [None, "12-17-1"]


def test_paging_reaches_everything_once_and_never_runs_off_the_end(publisher):
    flooded = board(publisher)
    items = [name for offset in (0, 50, 100) for name in names(read(flooded, group="r99", offset=offset))]
    groups = [group["id"] for offset in (0, 12) for group in read(flooded, offset=offset)["groups"]]
    assert (len(items), len(set(items)), len(groups), len(set(groups))) == (122, 122, 21, 21)
    assert read(flooded, group="r99", offset=5000)["offset"] == 100


def test_filters_and_counts_follow_the_lifecycle(publisher):
    publisher.alarms.act(AlarmEvent.SHELVED, ["overload:L119"], "x", None, 60.0)
    publisher.alarms.act(AlarmEvent.ACKNOWLEDGED, ["overload:L118"], "x", None, 0.0)
    flooded = board(publisher)
    assert names(read(flooded, show="shelved")) == ["overload:L119"]
    assert names(read(flooded, show="alarms"))[0] == "overload:L118"
    assert names(read(flooded, show="unacknowledged"))[0] == "overload:L117"
    assert names(read(flooded, show="advisories")) == ["A"]
    assert names(read(flooded, q="HOT l105")) == ["overload:L105"]
    assert read(flooded, priority="medium", group="r99")["total"] == 119
    assert flooded.summary["alarms"] == {"low": 21, "medium": 119, "high": 0, "critical": 0}
    assert (flooded.summary["unacknowledged"], flooded.summary["shelved"]) == (139, 1)


def test_the_next_steps_pass_over_what_is_answered_and_what_must_wait(publisher):
    urgent = advisory("B", reason="unsafe", switch_after=["A"])
    publisher.advice.give("advisory/B", AdvisoryMessage, urgent)
    redispatch = {"alarms": ["overload:L119"], "text": "Move.", "status": "secure", "trigger": "screening"}
    redispatch |= {"revision": 1, "assumed": False, "moves": [], "shed": [], "remaining": [], "unanswered": []}
    publisher.advice.give("redispatch", RedispatchMessage, redispatch)
    flooded = board(publisher)
    assert names(read(flooded))[0] == "B"
    assert (flooded.summary["first_advisory"]["relay"], flooded.summary["first_alarm"]["id"]) == ("A", "overload:L118")
