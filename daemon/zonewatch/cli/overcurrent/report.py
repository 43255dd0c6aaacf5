"""The results of `overcurrent`, for people and for programs."""

from __future__ import annotations

from typing import Any

import numpy as np

from zonewatch.cli.common.groups_arguments import MAX_SHOWN
from zonewatch.cli.common.output import print_table, say
from zonewatch.inputs.listing import some
from zonewatch.protection.overcurrent.advice import OvercurrentAdvice, OvercurrentAdvisor
from zonewatch.protection.overcurrent.design import OvercurrentAudit


def report_settings(records: list[dict[str, Any]]) -> None:
    failed = [record["status"] != "ok" and record["pickup_a"] is not None for record in records]
    good = sum(record["status"] == "ok" for record in records)
    summary = f"{good} set, {sum(failed)} with no setting that passes, {len(records) - good - sum(failed)} idle"
    say(f"{len(records)} relays: {summary}. Amperes are primary.", "bold")
    columns = {
        "id": "relay",
        "status": "status",
        "curve": "curve",
        "pickup_a": "pickup A:.0f",
        "dial": "dial:.3f",
        "instantaneous_a": "inst. A:.0f",
        "clearing_s": "time s",
        "load_a": "load A:.0f",
        "least_fault_a": "least fault A:.0f",
    }
    ordered = [record for _, record in sorted(zip(failed, records, strict=True), key=lambda each: not each[0])]
    print_table(
        [*columns.values(), "backs up"],
        ([*map(each.get, columns), some(list(map(_primary_words, each["primaries"])), 4)] for each in ordered),
    )
    if doubtful := [record["id"] for record in records if record["low_confidence"]]:
        say(f"Low confidence: {some(doubtful)}", "yellow")


def _primary_words(primary: dict[str, Any]) -> str:
    return f"{primary['id']}{'' if primary['backed_up'] else ' (in part)'}{'' if primary['grades'] else ' (ungraded)'}"


def report_audit(advice: OvercurrentAdvice, records: list[dict[str, Any]]) -> None:
    unsafe, switching, stuck = (mask.sum() for mask in (advice.active_unsafe, advice.change, advice.no_adequate_group))
    summary = f"{unsafe} in an unsafe group, {switching} should switch, {stuck} with no adequate group"
    say(f"{advice.tested.sum()} relays audited: {summary}.", "bold")
    telling = [record for record in records if record["reason"]]
    telling.sort(key=_worst_first)
    if telling:
        keys = ("id", "active_group", "advised_group", "reason", "failed_check", "margin_pct", "against")
        headings = ["relay", "active", "advised", "reason", "active fails", "margin %:.1f", "against", "after"]
        print_table(headings, ([*map(record.get, keys), ", ".join(record["switch_after"])] for record in telling))
        say()
    for record in telling[:MAX_SHOWN]:
        say(record["text"])
    gaps = advice.checks.backup_gaps[np.arange(len(advice.tested)), advice.choice.column] * advice.tested
    if partial := advice.settings.grid.overcurrent_relays.id[gaps > 0].tolist():
        say(f"Backing up only a part of a primary's zone, even as advised: {some(partial)}", "yellow")


def _worst_first(record: dict[str, Any]) -> tuple[bool, bool, float]:
    """A failed check that has no margin is a primary that never trips, which is the worst."""
    return record["advised_group"] is not None, record["failed_check"] is None, record["margin_pct"] or -np.inf


def report_outages(audits: list[OvercurrentAudit]) -> None:
    unsafe, stuck = sum(len(each.unsafe) for each in audits), sum(len(each.no_adequate_group) for each in audits)
    summary = f"group 1 is unsafe in {unsafe}, and no group is adequate in {stuck}"
    cases = sum(each.tested for each in audits)
    say(f"The normal topology and {len(audits) - 1} outages make {cases} cases: {summary}.", "bold")
    telling = [each for each in audits if each.unsafe or each.no_adequate_group]
    telling.sort(key=lambda each: (each.id is not None, -len(each.no_adequate_group), -len(each.unsafe)))
    if telling:
        print_table(
            ["outage", "unsafe in group 1", "should switch", "no adequate group"],
            (
                [
                    each.id or "none",
                    len(each.unsafe),
                    len(each.advised),
                    some([f"{stuck.relay} ({stuck.check})" for stuck in each.no_adequate_group], 3),
                ]
                for each in telling[:MAX_SHOWN]
            ),
        )
    if len(telling) > MAX_SHOWN:
        say(f"and {len(telling) - MAX_SHOWN} more; --json lists all")


def say_assumptions(advisor: OvercurrentAdvisor) -> None:
    for assumption in advisor.survey.impedances.assumptions:
        say(f"Assumed: {assumption}", "yellow")
