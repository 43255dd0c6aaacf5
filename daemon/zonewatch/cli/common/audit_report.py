"""An audit of either kind of relay, for people and for programs. It is never all-clear while a fault goes wrong."""

from __future__ import annotations

from typing import Any

import numpy as np

from zonewatch.cli.common.groups_arguments import MAX_SHOWN
from zonewatch.cli.common.output import print_table, say
from zonewatch.cli.coordination.wording import PROBLEMS, finding_cells, wrong_counts
from zonewatch.inputs.listing import counted, some
from zonewatch.protection.audit import Audit, AuditStudy, OutageAudit, RelayKind
from zonewatch.protection.coordination.assumptions import assumptions
from zonewatch.protection.coordination.records import Record, cause_of

_SHOWN_OF_A_KIND = 6


def audit_document(study: AuditStudy, audit: Audit, kind: RelayKind) -> Record:
    rows = np.flatnonzero(audit.of_kind(kind).known).tolist()
    return {
        "relays": [audit.relay_record(kind, row) for row in rows],
        "stepped_events": audit.stepped_events() | {"assumptions": assumptions(study, audit.active)},
    }


def report_audit(audit: Audit, kind: RelayKind, document: Record) -> None:
    advice, events, unsafe = audit.of_kind(kind), document["stepped_events"], audit.unsafe(kind)
    tested = advice.known & ((advice.advised_group > 0) | advice.no_adequate_group | unsafe)
    switching, stuck = (advice.change & tested).sum(), advice.no_adequate_group.sum()
    summary = f"{unsafe.sum()} in an unsafe group, {switching} should switch, {stuck} with no adequate group"
    left = "; SOME FAULTS STILL GO WRONG" if events["advised"]["findings"] else ""
    say(f"{counted(tested.sum(), 'relay')} audited: {summary}{left}.", "bold")
    _report_advice(document["relays"])
    if unmended := advice.ids[unsafe & ~advice.active_unsafe].tolist():
        say(f"Passing their checks, but tripping wrongly for a bolted fault: {some(unmended)}", "red")
    if others := [relay for relay in events["switched"] if relay not in set(advice.ids)]:
        command = "overcurrent" if kind == "distance" else "groups"
        say(f"These should switch too, as `zonewatch {command} audit` says: {some(others)}", "yellow")
    report_events(events)


def report_events(events: Record) -> None:
    """The findings of one topology: those that the advice leaves, and how many it mends."""
    active, advised = events["active"], events["advised"]
    say()
    kinds = "bolted, with arc and tower resistance, and through the towers' ohms alone, between phases too"
    say(f"{counted(active['counts']['faults'], 'fault')} by stepped events: {kinds}.")
    say(f"As things stand: {wrong_counts(active['counts'])}.", "red" if active["findings"] else "")
    if events["switched"]:
        say(f"With the advice followed: {wrong_counts(advised['counts'])}.", "red" if advised["findings"] else "")
        left = set(map(cause_of, advised["findings"]))
        print_findings("Mended by the advice", [each for each in active["findings"] if cause_of(each) not in left])
    print_findings("Left with the advice followed" if events["switched"] else "What goes wrong", advised["findings"])


def print_findings(title: str, findings: list[Record]) -> None:
    by_problem = ([each for each in findings if each["problem"] == problem] for problem in PROBLEMS)
    shown = [each for alike in by_problem for each in alike[:_SHOWN_OF_A_KIND]]
    if shown:
        rows = ([each["relay"] or "none", PROBLEMS[each["problem"]], *finding_cells(each)] for each in shown)
        say()
        print_table(["relay", "problem", "faults on", "faults", "for example"], rows, title)
    _say_more(len(findings) - len(shown))


def report_outages(audits: list[OutageAudit]) -> None:
    """The first of `audits` is the normal topology's."""
    unsafe, stuck = sum(len(each.unsafe) for each in audits), sum(len(each.no_adequate_group) for each in audits)
    summary = f"group 1 is unsafe in {unsafe}, and no group is adequate in {stuck}"
    left = "; SOME FAULTS STILL GO WRONG" if any(_found(each, "advised") for each in audits) else ""
    cases = sum(each.tested for each in audits)
    say(f"The normal topology and {len(audits) - 1} outages make {cases} cases: {summary}{left}.", "bold")
    telling = [each for each in audits if each.unsafe or each.advisories or _found(each, "active")]
    if telling:
        headings = ["outage", "unsafe in group 1", "should switch", "findings", "left", "no adequate group"]
        print_table(headings, map(_outage_cells, sorted(telling, key=_gravest_first)[:MAX_SHOWN]))
        _say_more(len(telling) - MAX_SHOWN)
        say(
            "An outage's findings are those near it that the normal topology lacks; `left` is with the advice followed."
        )
    returns = [
        [each.id, relay, each.advised.get(relay), ", ".join(breakers)]
        for each in audits
        for relay, breakers in each.return_before_closing.items()
    ]
    if returns:
        say()
        print_table(
            ["outage", "relay", "in group", "breakers"], returns[:MAX_SHOWN], "Return to group 1 before closing"
        )
        _say_more(len(returns) - MAX_SHOWN)
    say()
    say("In the normal topology", "bold")
    report_events(audits[0].stepped_events)


def _report_advice(relays: list[Record]) -> None:
    telling = sorted((each for each in relays if each["reason"] or each["return_before_closing"]), key=_worst_first)
    if telling:
        keys = ("id", "active_group", "advised_group", "reason", "failed_check", "margin_pct", "against")
        headings = ["relay", "active", "advised", "reason", "active fails", "margin %:.1f", "against"]
        print_table(
            [*headings, "safe now", "after", "return before closing"],
            ([*map(each.get, keys), *_advice_cells(each)] for each in telling),
        )
        say()
    for record in telling[:MAX_SHOWN]:
        say(record["text"])
        for sentence in _refusals(record):
            say(f"  {sentence}")
    _say_more(len(telling) - MAX_SHOWN)
    others = [sentence for each in relays if each not in telling for sentence in _refusals(each)]
    for sentence in others[:_SHOWN_OF_A_KIND]:
        say(sentence)
    _say_more(len(others) - _SHOWN_OF_A_KIND)


def _refusals(record: Record) -> list[str]:
    groups = (each for each in record["groups"] if each["harm"])
    return [f"Group {each['group']} of {record['id']} was refused: {each['harm']}." for each in groups]


def _advice_cells(record: Record) -> list[str]:
    safe = " ".join(str(each["group"]) for each in record["groups"] if each["safe"])
    return [safe, ", ".join(record["switch_after"]), ", ".join(record["return_before_closing"])]


def _outage_cells(audit: OutageAudit) -> list[Any]:
    stuck = some([f"{each.relay} ({each.check})" for each in audit.no_adequate_group], 3)
    found = _found(audit, "active"), _found(audit, "advised")
    return [audit.id or "none", len(audit.unsafe), len(audit.advised), *found, stuck]


def _found(audit: OutageAudit, state: str) -> int:
    return len(audit.stepped_events[state]["findings"])


def _worst_first(record: Record) -> tuple[bool, bool, float]:
    """A failed check that has no margin is a wrong trip, or a primary that never trips, and so the worst."""
    return record["advised_group"] is not None, record["failed_check"] is None, record["margin_pct"] or -np.inf


def _gravest_first(audit: OutageAudit) -> tuple[bool, int, int, int]:
    return audit.id is not None, -len(audit.no_adequate_group), -len(audit.unsafe), -_found(audit, "advised")


def _say_more(count: int) -> None:
    if count > 0:
        say(f"and {count:,} more: --json has them all", "dim")
