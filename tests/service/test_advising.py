"""Judged advice in the daemon, and groups that must be left before an outage ends, as timelines on virtual time."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import pytest

from tests.support.places import DEMO_SITE, ROOT
from tests.support.virtual import VirtualSite
from zonewatch.protection.advisor import Advisor
from zonewatch.service.workers.fast import FastStudies

CONFIG = "[service]\nslow_lane = false\n[alarms]\nfollow_within_s = 60\n[telemetry]\nchatter_changes = 100"
VALLEY = ROOT / "config/examples/valley"

# With no groups table, 2-3-1@2 is advised band 4 while 3-4-1 is out, and that has a longer zone 2.
RELAY, GROUP, ENDS = "2-3-1@2", 4, ["3-4-1@3", "3-4-1@4"]
ADVISORY, REMINDER, DANGER = (
    f"advisory/{RELAY}",
    f"alarm/return_before_closing:{RELAY}",
    f"alarm/closed_before_return:{RELAY}",
)
DEMO_BREAKER, DEMO_RELAY = "22-24-1@22", "23-24-1@23"
DEMO_ADVISORY = f"advisory/{DEMO_RELAY}"


def report(site, group, relay=RELAY):
    site.send(f"relay/{relay}", {"active_group": group})


def switch(site, state, *breakers):
    for breaker in breakers:
        site.breaker(breaker, state)


def told(site, topic):
    return [body for name, body in site.heard if name == topic and body]


@pytest.fixture
def valley(tmp_path):
    with VirtualSite(tmp_path, VALLEY / "valley.raw", CONFIG, settle_s=2.0) as site:
        site.advance(3)
        yield site


@pytest.fixture
def advised(valley):
    report(valley, 1)
    switch(valley, "open", *ENDS)
    valley.wait(ADVISORY, advised_group=GROUP, return_before_closing=ENDS)
    return valley


@pytest.fixture
def followed(advised):
    assert REMINDER not in advised.standing
    report(advised, GROUP)
    advised.wait_gone(ADVISORY)
    return advised


@pytest.fixture
def demo(tmp_path):
    with VirtualSite(tmp_path, DEMO_SITE, CONFIG) as site:
        site.advance(1)
        yield site


def test_the_warning_outlives_the_advisory(followed):
    assert told(followed, ADVISORY)[-1]["text"].endswith("must be back in group 1 before closing 3-4-1@3 and 3-4-1@4.")
    followed.advance(600)
    alarm = followed.wait(REMINDER, priority="low", details={"active_group": GROUP, "breakers": ENDS})
    assert alarm["text"].startswith(f"Return relay {RELAY} from group 4 to group 1 before closing line TOWN - DAM")


def test_closing_first_is_an_alarm_at_once_until_the_relay_is_returned(followed):
    followed.stalled |= {"study", "conclude", "advise"}
    switch(followed, "closed", ENDS[0])
    followed.advance(0.05)
    assert followed.standing[DANGER]["priority"] == "high" and REMINDER not in followed.standing
    followed.stalled.clear()
    followed.advance(10)
    assert followed.standing[DANGER]["details"]["breakers"] == ENDS[:1]
    switch(followed, "closed", ENDS[1])
    followed.wait(ADVISORY, advised_group=1)
    assert followed.standing[DANGER]["details"]["breakers"] == ENDS
    assert {body["state"] for body in told(followed, DANGER)} == {"active"}
    report(followed, 1)
    followed.advance(0.05)
    assert DANGER not in followed.standing and REMINDER not in followed.standing


def test_opening_again_leaves_the_reminder(followed):
    switch(followed, "closed", *ENDS)
    followed.advance(10)
    switch(followed, "open", *ENDS)
    followed.advance(0.05)
    assert DANGER not in followed.standing and REMINDER in followed.standing


def test_both_alarms_outlast_a_restart_and_a_reload(followed):
    def interrupt():
        followed.stop()
        followed.start()
        followed.advance(10)
        before = followed.daemon.site
        followed.daemon.reload()
        followed.until(lambda: followed.daemon.site is not before, "the reload")
        followed.advance(10)

    interrupt()
    assert {body["state"] for body in told(followed, REMINDER)} == {"active"}
    switch(followed, "closed", *ENDS)
    followed.wait(DANGER)
    interrupt()
    assert {body["state"] for body in told(followed, DANGER)} == {"active"}
    report(followed, 1)
    followed.wait_gone(DANGER)


def test_a_relay_that_is_returned_as_told_is_not_chased(followed):
    report(followed, 1)
    advisory = followed.wait(ADVISORY, returned_for_closing=True)
    assert advisory["text"].startswith(f"Relay {RELAY} is back in group 1, ready for closing")
    followed.advance(120)
    switch(followed, "closed", ENDS[0])
    followed.advance(120)
    followed.wait(ADVISORY, returned_for_closing=True, return_before_closing=ENDS[1:], escalated=False)
    switch(followed, "closed", ENDS[1])
    followed.advance(10)
    assert not told(followed, DANGER) and not told(followed, f"alarm/advice_not_followed:{RELAY}")
    switch(followed, "open", *ENDS)
    followed.wait(ADVISORY, returned_for_closing=False, escalated=True)


def test_closing_withdraws_the_advice_at_once_and_following_it_late_is_an_alarm(advised):
    switch(advised, "closed", *ENDS)
    advised.advance(0.05)
    assert ADVISORY not in advised.standing and DANGER not in advised.standing
    report(advised, GROUP)
    advised.advance(0.05)
    assert DANGER in advised.standing


def test_an_auto_reclose_is_no_alarm_whatever_group_a_relay_is_in(valley):
    report(valley, GROUP)
    valley.advance(5)
    switch(valley, "open", *ENDS)
    valley.advance(1)
    switch(valley, "closed", *ENDS)
    valley.advance(10)
    assert not told(valley, DANGER) and not told(valley, REMINDER)


def test_a_relay_that_never_reports_is_warned_of_in_words(valley):
    switch(valley, "open", *ENDS)
    valley.wait(ADVISORY, active_group_assumed=True)
    warnings = {it["id"]: it["text"] for it in valley.ask("what-if", close=["3-4-1"])["alarms"]}
    assert "may be in group 4" in warnings[f"closed_before_return:{RELAY}"]
    switch(valley, "closed", *ENDS)
    valley.advance(10)
    assert told(valley, ADVISORY)[-1]["text"].endswith("if it was switched to group 4, return it to group 1 now.")
    assert not told(valley, DANGER)


def test_a_what_if_warns_only_of_closing_those_breakers(followed):
    def warned(**switching):
        return f"closed_before_return:{RELAY}" in [it["id"] for it in followed.ask("what-if", **switching)["alarms"]]

    assert warned(close=ENDS[:1]) and not warned(open=["1-3-1"])
    assert DANGER not in followed.standing


def test_a_stored_group_that_mends_faults_only_during_the_outage(tmp_path, cli):
    """Without North's generator, faults with resistance need a wide zone 2. With it, that overreaches."""
    cli("init", VALLEY / "valley.raw", tmp_path / "grid")
    for table in VALLEY.glob("*.csv"):
        shutil.copy(table, tmp_path / "grid/tables")
    groups = tmp_path / "grid/tables/groups.csv"
    groups.write_text(groups.read_text().replace("@1,2,6.4,5,15,9.6,8,20,", "@1,2,6.4,5,15,9.6,20,60,"))
    relay = "1-2-1@1"
    with VirtualSite(tmp_path, tmp_path / "grid", CONFIG) as site:
        report(site, 1, relay)
        site.breaker("G1-1", "open")
        assert site.wait(f"advisory/{relay}", reason="mends", return_before_closing=["G1-1"])["mends"]["faults"] > 0
        site.wait(f"alarm/advice_not_followed:{relay}", priority="medium")
        # By the checks alone the relay could stay.
        counts = [it["relays_to_change"] for it in told(site, "security") if it["open_breakers"]]
        assert (counts[0], counts[-1]) == (0, 1)
        assert site.ask("what-if", open=[])["relays_to_change"] == 1
        report(site, 2, relay)
        site.advance(10)
        assert not site.below("advisory") and f"alarm/return_before_closing:{relay}" in site.standing
        site.breaker("G1-1", "closed")
        site.wait(f"advisory/{relay}", advised_group=1)
        assert f"alarm/closed_before_return:{relay}" in site.standing


def test_a_long_judgement_holds_no_alarm_back_and_says_that_the_old_advice_is_old(demo):
    demo.breaker(DEMO_BREAKER, "open")
    first = demo.wait(DEMO_ADVISORY, outdated=False)
    demo.stalled.add("advise")
    demo.breaker("12-17-1@12", "open")
    demo.advance(0.2)
    assert demo.standing["alarm/overload:1-17-1"]["priority"] == "high" and "alarm/trip:12-17-1" in demo.standing
    demo.advance(4)
    assert demo.standing[DEMO_ADVISORY]["outdated"] and demo.standing[DEMO_ADVISORY]["text"].startswith("Wait")
    assert "alarm/advice_overdue" not in demo.standing
    demo.advance(30)
    assert "alarm/advice_overdue" in demo.standing
    demo.stalled.clear()
    assert demo.wait(DEMO_ADVISORY, outdated=False, since=first["since"])["text"].startswith("Switch")
    demo.wait_gone("alarm/advice_overdue")


def test_advice_for_an_outage_that_ended_while_it_was_judged_is_not_given(demo):
    demo.stalled.add("advise")
    demo.breaker(DEMO_BREAKER, "open")
    demo.advance(1)
    demo.breaker(DEMO_BREAKER, "closed")
    demo.advance(1)
    demo.stalled.clear()
    demo.advance(5)
    assert not told(demo, DEMO_ADVISORY)


def test_a_judgement_is_abandoned_when_a_later_screening_has_other_switches(demo, monkeypatch):
    site, advise = demo.daemon.site, Advisor.advise
    studies, normal = FastStudies(site.grid, site.config), site.study_input()
    closed = normal.closed.copy()
    closed[site.grid.breakers.index[DEMO_BREAKER]] = False
    opened = replace(normal, closed=closed)

    def overtaken(*arguments, **named):
        with ThreadPoolExecutor() as thread:
            thread.submit(studies.study, replace(normal, revision=normal.revision + 1)).result()
        return advise(*arguments, **named)

    monkeypatch.setattr(Advisor, "advise", overtaken)
    studies.study(opened)
    assert studies.relay(DEMO_RELAY)["pending"] and studies.relay(DEMO_RELAY)["advised"] is None
    assert studies.advise(opened, may_abandon=True) is None
    assert list(studies.advise(opened, may_abandon=False).advisories) == [DEMO_RELAY]
    assert studies.relay(DEMO_RELAY)["advice"] is None


def test_advice_comes_though_every_judgement_is_overtaken(demo, monkeypatch):
    def advise(studies, inputs, may_abandon):
        return None if may_abandon else judge(studies, inputs, may_abandon)

    judge = FastStudies.advise
    monkeypatch.setattr(FastStudies, "advise", advise)
    demo.breaker(DEMO_BREAKER, "open")
    for state in ("open", "closed"):
        demo.advance(0.5)
        assert DEMO_ADVISORY not in demo.standing
        demo.breaker("12-17-1@12", state)
    demo.wait(DEMO_ADVISORY)


def test_advice_and_its_alarm_as_version_1_stored_them_open_whole_and_are_judged_again(tmp_path):
    rows = json.loads((Path(__file__).parents[1] / "compatibility/advice_v1.json").read_text())
    stored = {key: value for _, key, value in rows}
    topic, alarm = "advisory/1-17-1@1", "advice_not_followed:1-17-1@1"
    with VirtualSite(tmp_path, DEMO_SITE, CONFIG) as site:
        site.stalled.add("advise")
        site.advance(1)
        for row in rows:
            site.daemon.publisher.store.put(*row)
        site.stop()
        site.start()
        payloads = site.daemon.publisher.topics.payloads
        assert stored[topic].items() <= json.loads(payloads[topic]).items()
        assert json.loads(payloads[f"alarm/{alarm}"])["text"] == stored[alarm]["finding"]["text"]
        site.stalled.clear()
        site.advance(5)
        assert told(site, topic)[-1]["state"] == "cleared" and f"alarm/{alarm}" not in payloads
