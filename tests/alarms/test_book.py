"""Alarms as timelines, on virtual time."""

import json

import pytest

from zonewatch.alarms.alarm import Alarm, Cause
from zonewatch.alarms.book import AlarmBook, ConditionReport
from zonewatch.alarms.condition import AlarmCondition
from zonewatch.alarms.lifecycle import AlarmEvent
from zonewatch.alarms.options import AlarmOptions
from zonewatch.inputs.errors import InputError

ID = "overload:L"


def overload(pct, priority="medium"):
    return AlarmCondition("overload", "L", priority, f"{pct}%", value=pct, deadband=2.0, marginal=pct <= 100)


class Timeline:
    def __init__(self, **options):
        self.book = AlarmBook(AlarmOptions(on_delay_s=2, off_delay_s=5, **options))

    def told(self, changes):
        return [f"{change.event} -> {change.alarm.state}" for change in changes if change.is_news]

    def switching(self, now, *conditions, source="dc", **more):
        return self.told(self.book.report(ConditionReport({source: conditions}, **more), now))

    def measuring(self, now, *conditions):
        return self.switching(now, *conditions, delayed=True)

    def tick(self, now):
        return self.told(self.book.tick(now))

    def operator(self, now, event, **more):
        return self.told(self.book.act(event, [ID], "night shift", now, **more))


def test_acknowledged_then_returned():
    at = Timeline()
    assert at.switching(0, overload(110)) == ["raised -> unacknowledged"]
    assert at.operator(1, AlarmEvent.ACKNOWLEDGED) == ["acknowledged -> acknowledged"]
    assert at.book.alarms[ID].by == "night shift"
    assert at.operator(2, AlarmEvent.ACKNOWLEDGED) == []
    assert at.switching(3) == ["returned -> normal"]
    assert not at.book.alarms


def test_an_unseen_return_waits_for_its_acknowledgement_or_a_day():
    at = Timeline()
    at.switching(0, overload(110))
    assert at.switching(1) == ["returned -> returned_unacknowledged"]
    assert at.switching(2, overload(110)) == ["raised -> unacknowledged"]
    at.switching(3)
    assert at.tick(86_402) == []
    assert at.tick(86_403) == ["expired -> normal"]


def test_acknowledging_a_returned_alarm_ends_it():
    at = Timeline()
    at.switching(0, overload(110))
    at.switching(1)
    assert at.operator(2, AlarmEvent.ACKNOWLEDGED) == ["acknowledged -> normal"]
    assert not at.book.alarms
    assert at.switching(3, overload(110)) == ["raised -> unacknowledged"]


def test_noise_about_the_limit_raises_one_alarm():
    at = Timeline()
    assert at.measuring(0, overload(101)) == []
    assert at.measuring(1, overload(99)) == []
    assert at.tick(3) == []
    assert at.measuring(4, overload(101)) == []
    assert at.tick(6) == ["raised -> unacknowledged"]
    for now, pct in enumerate([99.5, 102, 99.2, 100.5], start=7):
        assert at.measuring(now, overload(pct)) + at.tick(now) == []
    assert at.measuring(20, overload(104)) == ["updated -> unacknowledged"]
    assert at.measuring(21) + at.tick(25) == []
    assert at.tick(26) == ["returned -> returned_unacknowledged"]


def test_an_alarm_that_cannot_be_checked_stands_and_says_so_once():
    at, blind = Timeline(), {"unchecked": lambda *_: True}
    assert at.measuring(0, overload(110)) + at.switching(1, **blind) + at.tick(9) == []
    at.switching(10, overload(110))
    at.operator(11, AlarmEvent.ACKNOWLEDGED)
    assert at.switching(12, **blind) + at.switching(13, **blind) + at.tick(99) == ["updated -> acknowledged"]
    assert at.book.alarms[ID].condition.details == {"unchecked": True}
    assert at.switching(100, overload(110), source="other") == ["updated -> acknowledged"]
    assert at.book.alarms[ID].condition.details == {}
    assert at.switching(101, source="other") + at.switching(102) == ["updated -> acknowledged", "returned -> normal"]


def test_switching_back_clears_inside_the_deadband():
    at = Timeline()
    at.switching(0, overload(110))
    assert at.switching(1, overload(99)) == ["returned -> returned_unacknowledged"]


@pytest.mark.parametrize("event", [AlarmEvent.ACKNOWLEDGED, AlarmEvent.SHELVED])
def test_a_higher_priority_must_be_seen_again(event):
    at = Timeline()
    at.switching(0, overload(110))
    at.operator(1, event, duration_s=600)
    assert at.switching(2, overload(130, "high")) == ["escalated -> unacknowledged"]
    assert (at.book.alarms[ID].by, at.book.alarms[ID].shelved_until) == (None, None)


def test_a_shelve_outlasts_a_return_and_then_expires():
    at = Timeline()
    at.switching(0, overload(110))
    assert at.operator(1, AlarmEvent.SHELVED, duration_s=60) == ["shelved -> shelved"]
    assert at.switching(2) + at.switching(3, overload(110)) == ["returned -> shelved", "raised -> shelved"]
    assert at.tick(60) == []
    assert at.tick(61) == ["unshelved -> unacknowledged"]


def test_out_of_service_lasts_until_it_is_undone():
    at = Timeline()
    at.switching(0, overload(110))
    at.operator(1, AlarmEvent.REMOVED_FROM_SERVICE)
    assert at.switching(2) + at.tick(1e7) == ["returned -> out_of_service"]
    assert at.operator(1e7, AlarmEvent.RETURNED_TO_SERVICE) == ["returned_to_service -> normal"]


def test_bad_actions_are_refused():
    at = Timeline()
    with pytest.raises(InputError, match="no alarm 'overload:L'"):
        at.operator(0, AlarmEvent.ACKNOWLEDGED)
    at.switching(0, overload(110))
    with pytest.raises(InputError, match="at most 24 h"):
        at.operator(0, AlarmEvent.SHELVED, duration_s=1e6)


def test_suppression_and_priorities_follow_the_configuration():
    at = Timeline(suppressed=("overload:*",), priorities={"overload": "low"})
    assert at.switching(0, overload(110)) == ["suppressed -> suppressed_by_design"]
    assert at.book.alarms[ID].condition.priority == "low"
    assert at.told(at.book.configure(AlarmOptions(), 1)) == ["unsuppressed -> unacknowledged"]


def test_an_overload_that_becomes_a_threat_never_returns_and_an_outdated_source_holds_nothing():
    at = Timeline()
    at.book.report(ConditionReport({"now": [overload(120, "high")], "outage": [], "ac": [overload(125, "high")]}), 0)
    moved = at.book.report(ConditionReport({"now": [], "outage": [overload(110)]}, outdates=("ac",)), 1)
    assert at.told(moved) == ["updated -> unacknowledged"] and moved[0].alarm.condition.priority == "medium"


def test_two_sources_share_one_alarm_across_a_restart():
    at, trip = Timeline(), Cause("r7", "Line X opened")
    at.switching(0, overload(110), cause=trip, topology=1)
    assert at.switching(1, overload(115), source="ac", topology=1) == ["updated -> unacknowledged"]
    stored = json.loads(json.dumps(at.book.alarms[ID].export()))
    at.book = AlarmBook(AlarmOptions(), [Alarm.restore(stored)])
    assert (at.book.alarms[ID].condition.text, at.book.alarms[ID].cause) == ("115%", trip)
    assert at.switching(2) == []
    assert at.switching(3, source="ac") == ["returned -> returned_unacknowledged"]
