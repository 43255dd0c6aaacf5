"""Every operator's action and every change of the condition, from every state of an alarm, as the manual has them."""

from dataclasses import replace

import pytest

from zonewatch.alarms.alarm import Cause
from zonewatch.alarms.book import AlarmBook, ConditionReport
from zonewatch.alarms.condition import AlarmCondition
from zonewatch.alarms.lifecycle import AlarmEvent
from zonewatch.alarms.options import AlarmOptions
from zonewatch.inputs.errors import InputError

OVERLOAD = AlarmCondition("overload", "L", "medium", "110%", value=110.0, deadband=2.0)
URGENT = replace(OVERLOAD, priority="high")
ID = "overload:L"
NEW, SEEN, RETURNED = "unacknowledged", "acknowledged", "returned_unacknowledged"
SHELVED, DISABLED, SUPPRESSED, GONE = "shelved", "out_of_service", "suppressed_by_design", "gone"


def report(book, now, *conditions, source="dc", **more):
    return book.report(ConditionReport({source: conditions}, **more), now)


def act(book, now, event, duration_s=600):
    return book.act(event, [ID], "night shift", now, "seen to", duration_s)


STEPS = {
    "appear": lambda book, now: report(book, now, OVERLOAD),
    "move": lambda book, now: report(book, now, replace(OVERLOAD, value=120.0)),
    "rise": lambda book, now: report(book, now, URGENT),
    "clear": report,
    "acknowledge": lambda book, now: act(book, now, AlarmEvent.ACKNOWLEDGED),
    "shelve": lambda book, now: act(book, now, AlarmEvent.SHELVED),
    "unshelve": lambda book, now: act(book, now, AlarmEvent.UNSHELVED),
    "disable": lambda book, now: act(book, now, AlarmEvent.REMOVED_FROM_SERVICE),
    "enable": lambda book, now: act(book, now, AlarmEvent.RETURNED_TO_SERVICE),
    "suppress": lambda book, now: book.configure(AlarmOptions(suppressed=("overload:*",)), now),
    "unsuppress": lambda book, now: book.configure(AlarmOptions(), now),
    "wait a day": lambda book, now: book.tick(now + 86_400),
}
_HIDE = {"shelve": SHELVED, "disable": DISABLED}
#  The steps after the alarm has appeared, the state that they lead to, and the next steps that leave that state.
LIFECYCLE = {
    (): (NEW, {"acknowledge": SEEN, "clear": RETURNED, "suppress": SUPPRESSED} | _HIDE),
    ("acknowledge",): (SEEN, {"rise": NEW, "clear": GONE, "suppress": SUPPRESSED} | _HIDE),
    ("clear",): (RETURNED, {"appear": NEW, "move": NEW, "rise": NEW, "acknowledge": GONE, "wait a day": GONE} | _HIDE),
    ("shelve",): (SHELVED, {"rise": NEW, "unshelve": NEW, "wait a day": NEW, "disable": DISABLED}),
    ("shelve", "clear"): (SHELVED, {"rise": NEW, "unshelve": GONE, "wait a day": GONE, "disable": DISABLED}),
    ("disable",): (DISABLED, {"enable": NEW}),
    ("disable", "clear"): (DISABLED, {"enable": GONE}),
    ("suppress",): (SUPPRESSED, {"clear": GONE, "unsuppress": NEW}),
}


def book_after(*steps, **options):
    """The alarm appears at 100 s, and each step takes one more."""
    book = AlarmBook(AlarmOptions(**options))
    for now, step in enumerate(["appear", *steps], start=100):
        STEPS[step](book, now)
    return book


def state_of(book):
    return book.alarms[ID].state if ID in book.alarms else GONE


def events(changes):
    return [change.event for change in changes]


@pytest.mark.parametrize("history", LIFECYCLE, ids=lambda history: "-".join(["appear", *history]))
def test_each_step_from_each_state(history):
    state, leaving = LIFECYCLE[history]
    assert state_of(book_after(*history)) == state
    assert {step: state_of(book_after(*history, step)) for step in STEPS} == dict.fromkeys(STEPS, state) | leaving


def test_acknowledging_a_returned_alarm_takes_it_off_the_list():
    book = book_after("clear")
    (change,) = act(book, 200, AlarmEvent.ACKNOWLEDGED)
    assert (change.alarm.state, change.alarm.standing, change.by) == ("normal", False, "night shift")
    assert not book.alarms


@pytest.mark.parametrize(
    ("steps", "kept"),
    [
        (("acknowledge", "move"), True),
        (("shelve", "clear", "appear"), True),
        (("disable", "rise"), True),
        (("disable", "clear", "rise"), True),
        (("shelve", "clear", "rise"), False),
        (("shelve", "wait a day"), False),
        (("shelve", "unshelve", "clear", "appear"), False),
    ],
)
def test_name_and_note_last_as_long_as_the_action_does(steps, kept):
    alarm = book_after(*steps).alarms[ID]
    assert (alarm.by, alarm.note) == (("night shift", "seen to") if kept else (None, None))


def test_a_shelved_alarm_that_comes_back_less_urgent_stays_shelved():
    assert state_of(book_after("rise", "shelve", "clear", "appear")) == SHELVED


def test_a_shelve_lasts_for_more_than_no_time_and_at_most_the_limit():
    book = book_after(max_shelve_h=2)
    for duration_s in (-1, 0, 7200.5):
        with pytest.raises(InputError, match="at most 2 h"):
            act(book, 200, AlarmEvent.SHELVED, duration_s)
    with pytest.raises(InputError, match="at most 2 h"):
        book.act(AlarmEvent.SHELVED, [ID], "night shift", 200)
    assert [act(book, 200, AlarmEvent.SHELVED, s)[0].alarm.shelved_until for s in (0.5, 7200)] == [200.5, 7400]


def test_an_action_that_names_an_unknown_alarm_changes_none():
    book = book_after()
    with pytest.raises(InputError, match="no alarm 'trip:X'"):
        book.act(AlarmEvent.ACKNOWLEDGED, [ID, "trip:X", "trip:Y"], "night shift", 200)
    assert state_of(book) == NEW


def test_delays_run_out_on_a_late_tick_and_start_afresh_each_time():
    book = AlarmBook(AlarmOptions(on_delay_s=2, off_delay_s=5))
    for start in (100, 200):
        assert report(book, start, OVERLOAD, delayed=True) + book.tick(start + 1.9) == []
        assert events(book.tick(start + 3)) == ["raised"]
        assert report(book, start + 10, delayed=True) + book.tick(start + 14.9) == []
        assert events(book.tick(start + 16)) == ["returned"]


def test_a_marginal_value_keeps_only_an_alarm_that_its_own_source_reported():
    book, marginal = book_after(), replace(OVERLOAD, marginal=True)
    report(book, 200, marginal, source="ac", delayed=True)
    assert events(report(book, 201)) == ["returned"]


def test_an_alarm_is_grouped_by_its_kind_until_a_switching_raises_its_priority():
    book, trip = book_after(), Cause("r7", "Line X opened")
    report(book, 200, replace(OVERLOAD, value=120.0), cause=trip)
    assert book.alarms[ID].cause == Cause("overload", "Overload")
    report(book, 201, URGENT, cause=trip)
    report(book, 202, replace(OVERLOAD, priority="critical"))
    assert book.alarms[ID].cause == trip


@pytest.mark.parametrize(("delayed", "expected"), [(False, ["updated"]), (True, [])])
@pytest.mark.parametrize("outage", ["A", "C"])
def test_another_worst_outage_is_news_after_switching_but_not_from_noise(outage, delayed, expected):
    book = AlarmBook(AlarmOptions())
    report(book, 0, replace(OVERLOAD, details={"contingency": "B"}))
    assert events(report(book, 1, replace(OVERLOAD, details={"contingency": outage}), delayed=delayed)) == expected


def test_a_change_of_sources_alone_is_stored_but_is_no_news():
    book = book_after()
    changes = report(book, 200, OVERLOAD, source="ac") + report(book, 201, OVERLOAD) + report(book, 202, source="ac")
    assert [(change.alarm.sources, change.is_news) for change in changes] == [(("ac", "dc"), False), (("dc",), False)]


@pytest.mark.parametrize(
    ("ac", "ac_topology", "shown"),
    [({}, 5, "ac"), ({}, 4, "dc"), ({"priority": "high"}, 4, "ac"), ({"details": {"unchecked": True}}, 6, "dc")],
)
def test_of_two_sources_the_more_urgent_is_shown_then_the_checked_then_the_later(ac, ac_topology, shown):
    book = AlarmBook(AlarmOptions())
    report(book, 0, replace(OVERLOAD, text="dc"), topology=5)
    report(book, 1, replace(OVERLOAD, text="ac", value=120.0, **ac), source="ac", topology=ac_topology)
    assert book.alarms[ID].condition.text == shown


def test_a_real_violation_is_shown_before_a_marginal_one():
    book = book_after()
    report(book, 200, OVERLOAD, source="ac")
    report(book, 201, replace(OVERLOAD, value=99.0, marginal=True), source="ac", delayed=True)
    assert book.alarms[ID].condition.value == 110


def test_a_fresh_report_is_shown_before_one_from_before_a_restart():
    book = AlarmBook(AlarmOptions(), book_after().alarms.values())
    report(book, 200, replace(OVERLOAD, value=120.0), source="other")
    assert book.alarms[ID].condition.value == 120


def test_a_report_outdates_only_the_named_sources_and_only_for_its_own_alarms():
    book, other = book_after(), replace(OVERLOAD, element="M")
    report(book, 200, OVERLOAD, other, source="ac")
    report(book, 201, OVERLOAD, source="estimate")
    report(book, 202, outdates=("ac", "never heard"))
    assert book.alarms[ID].sources == ("estimate",)
    assert events(report(book, 203, source="ac")) == ["returned"] and not book.alarms["overload:M"].present


@pytest.mark.parametrize(
    ("shown", "now", "news"),
    [
        ({}, {"value": 112.0, "text": "112%"}, False),
        ({}, {"value": 112.1}, True),
        ({}, {"value": 107.9}, True),
        ({}, {"priority": "low"}, True),
        ({}, {"details": {"assumed": True}}, True),
        ({"value": None}, {"value": None}, False),
        ({"value": None}, {"text": "a"}, True),
        ({"text": "a"}, {"value": None}, True),
        ({"value": None}, {"value": None, "details": {"bus": "b"}}, True),
    ],
)
def test_what_is_announced_again(shown, now, news):
    assert replace(OVERLOAD, **now).says_more_than(replace(OVERLOAD, **shown)) == news
