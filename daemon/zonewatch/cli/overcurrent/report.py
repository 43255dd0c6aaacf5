"""The results of `overcurrent`, for people and for programs."""

from __future__ import annotations

from typing import Any

import numpy as np

from zonewatch.cli.common.output import print_table, say
from zonewatch.inputs.listing import some
from zonewatch.protection.overcurrent.advice import OvercurrentAdvice, OvercurrentAdvisor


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


def say_backup_gaps(advice: OvercurrentAdvice) -> None:
    gaps = advice.checks.backup_gaps[np.arange(len(advice.tested)), advice.choice.column] * advice.tested
    if partial := advice.ids[gaps > 0].tolist():
        say(f"Backing up only a part of a primary's zone, even as advised: {some(partial)}", "yellow")


def say_assumptions(advisor: OvercurrentAdvisor) -> None:
    for assumption in advisor.survey.impedances.assumptions:
        say(f"Assumed: {assumption}", "yellow")
