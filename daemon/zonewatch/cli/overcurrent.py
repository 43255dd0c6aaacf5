"""zonewatch overcurrent: settings, group design and audit for overcurrent and earth-fault relays."""

from __future__ import annotations

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from zonewatch.cli.arguments import (
    CloseOption,
    ConfigOption,
    EncodingOption,
    GridArgument,
    JsonOption,
    OpenOption,
    Study,
    TablesOption,
    new_app,
    open_study,
)
from zonewatch.cli.groups_arguments import (
    MOST_SHOWN,
    UNCOVERED_FILE,
    ActiveOption,
    ForceOption,
    GroupsOption,
    OutagesOption,
    OutOption,
    active_groups,
    require_absent,
    require_normal_start,
    swept_outages,
)
from zonewatch.cli.output import print_json, print_table, say
from zonewatch.cli.workers import ClusterOption, WorkersOption, long_study
from zonewatch.inputs.errors import InputError, Problem
from zonewatch.inputs.listing import some
from zonewatch.inputs.writing import write_csv
from zonewatch.protection.overcurrent.advice import OvercurrentAdvice, OvercurrentAdvisor
from zonewatch.protection.overcurrent.design import OutageAudit, Sweep, audit_outages, design_groups

GROUPS_FILE = "overcurrent_groups.csv"

app = new_app()


@app.callback(no_args_is_help=True)
def overcurrent() -> None:
    """Settings and groups of overcurrent and earth-fault relays."""


@app.command()
def settings(
    grid: GridArgument,
    opened: OpenOption = None,
    closed: CloseOption = None,
    config: ConfigOption = None,
    tables: TablesOption = None,
    encoding: EncodingOption = None,
    as_json: JsonOption = False,
) -> None:
    """The pickups and least time dials that one topology needs, in primary amperes."""
    study = open_study(grid, config, opened=opened, closed=closed, tables=tables, encoding=encoding)
    _require_relays(study, grid)
    advisor = OvercurrentAdvisor(study.grid, study.config.faults, study.config.overcurrent)
    found = advisor.settings(study.snapshot)
    records = [found.record(row) for row in range(len(advisor.branch))]
    if as_json:
        print_json({"relays": records, "assumptions": advisor.survey.impedances.assumptions})
        return
    _report_settings(records)
    _say_assumptions(advisor)


@app.command()
def design(
    grid: GridArgument,
    out: OutOption = Path("designed-overcurrent"),
    count: GroupsOption = None,
    force: ForceOption = False,
    config: ConfigOption = None,
    tables: TablesOption = None,
    encoding: EncodingOption = None,
    workers: WorkersOption = None,
    cluster: ClusterOption = None,
    as_json: JsonOption = False,
) -> None:
    """Propose each relay's groups for every single and listed outage. Writes them, and what they leave uncovered."""
    if not force:
        require_absent(out, GROUPS_FILE, UNCOVERED_FILE)
    study = open_study(grid, config, tables=tables, encoding=encoding, overrides={"overcurrent": {"groups": count}})
    _require_relays(study, grid)
    sweep = _sweep(study)
    out.mkdir(parents=True, exist_ok=True)
    with long_study("Sweeping outages", workers, cluster) as runner:
        groups = design_groups(sweep, runner)
        audits = audit_outages(replace(sweep, grid=replace(study.grid, overcurrent_groups=groups)), runner)
    ids = study.grid.overcurrent_relays.id
    columns = groups.arrays() | {"relay": ids[groups.relay]}
    del columns["curve"]
    write_csv(out / GROUPS_FILE, list(columns), zip(*columns.values(), strict=True))
    uncovered = [(stuck.relay, each.id, stuck.check) for each in audits for stuck in each.no_adequate_group]
    headings = ("relay", "outage", "check")
    write_csv(out / UNCOVERED_FILE, headings, uncovered)
    without = np.delete(ids, groups.relay).tolist()
    if as_json:
        print_json(
            {
                "folder": str(out),
                "outages": len(sweep.outages),
                "relays": len(ids) - len(without),
                "groups": len(groups),
                "without_settings": without,
                "uncovered": [dict(zip(headings, each, strict=True)) for each in uncovered],
                "assumptions": sweep.advisor.survey.impedances.assumptions,
            }
        )
        return
    say(f"{len(groups)} groups for {len(ids) - len(without)} relays.", "bold")
    if without:
        say(f"No groups for relays through which no fault is ever fed: {some(without)}")
    _report_outages(audits)
    _say_assumptions(sweep.advisor)
    say(f"Wrote {GROUPS_FILE} and {UNCOVERED_FILE} in {out}.")
    say(f"Once the relays hold these groups, make {out / GROUPS_FILE} the grid's table of them.")


@app.command()
def audit(
    grid: GridArgument,
    opened: OpenOption = None,
    closed: CloseOption = None,
    active: ActiveOption = None,
    outages: OutagesOption = False,
    config: ConfigOption = None,
    tables: TablesOption = None,
    encoding: EncodingOption = None,
    workers: WorkersOption = None,
    cluster: ClusterOption = None,
    as_json: JsonOption = False,
) -> None:
    """Test every stored group by simulated faults, and say which group each relay should be in."""
    if outages:
        require_normal_start(opened, closed, active)
    study = open_study(grid, config, opened=opened, closed=closed, tables=tables, encoding=encoding)
    _require_relays(study, grid)
    if not len(study.grid.overcurrent_groups):
        remedy = "Add an overcurrent_groups table with --tables, or make one with: zonewatch overcurrent design"
        raise InputError(Problem("the grid has no stored groups to audit", str(grid), remedy=remedy))
    sweep = _sweep(study)
    advisor = sweep.advisor
    unknown = np.delete(study.grid.overcurrent_relays.id, study.grid.overcurrent_groups.relay).tolist()
    notes = {"not_audited": unknown, "assumptions": advisor.survey.impedances.assumptions}
    if outages:
        with long_study("Auditing outages", workers, cluster) as runner:
            audits = audit_outages(sweep, runner)
        if as_json:
            print_json({"outages": list(map(asdict, audits)), **notes})
            return
        _report_outages(audits)
    else:
        groups = active_groups(study.grid.overcurrent_relays.index, "overcurrent relay", active)
        advice = advisor.advise(study.snapshot, groups)
        records = [_audit_record(advice, row) for row in np.flatnonzero(advice.checks.stored.known).tolist()]
        if as_json:
            print_json({"relays": records, **notes})
            return
        _report_audit(advice, records)
    if unknown:
        say(f"Not audited, as their groups are unknown: {some(unknown)}", "yellow")
    _say_assumptions(advisor)


def _require_relays(study: Study, path: Path) -> None:
    if not len(study.grid.overcurrent_relays):
        remedy = "Add an overcurrent_relays table with --tables"
        raise InputError(Problem("the grid has no overcurrent relays", str(path), remedy=remedy))


def _sweep(study: Study) -> Sweep:
    return Sweep(study.grid, study.config.faults, study.config.overcurrent, swept_outages(study))


def _audit_record(advice: OvercurrentAdvice, row: int) -> dict[str, Any]:
    record = advice.record(row)
    return {
        "id": record.pop("relay"),
        "status": advice.settings.duties.status[row],
        **record,
        "groups": advice.groups(row),
    }


def _report_settings(records: list[dict[str, Any]]) -> None:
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


def _report_audit(advice: OvercurrentAdvice, records: list[dict[str, Any]]) -> None:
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
    for record in telling[:MOST_SHOWN]:
        say(record["text"])
    gaps = advice.checks.backup_gaps[np.arange(len(advice.tested)), advice.choice.column] * advice.tested
    if partial := advice.settings.grid.overcurrent_relays.id[gaps > 0].tolist():
        say(f"Backing up only a part of a primary's zone, even as advised: {some(partial)}", "yellow")


def _worst_first(record: dict[str, Any]) -> tuple[bool, bool, float]:
    """A failed check that has no margin is a primary that never trips, which is the worst."""
    return record["advised_group"] is not None, record["failed_check"] is None, record["margin_pct"] or -np.inf


def _report_outages(audits: list[OutageAudit]) -> None:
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
                for each in telling[:MOST_SHOWN]
            ),
        )
    if len(telling) > MOST_SHOWN:
        say(f"and {len(telling) - MOST_SHOWN} more; --json lists all")


def _say_assumptions(advisor: OvercurrentAdvisor) -> None:
    for assumption in advisor.survey.impedances.assumptions:
        say(f"Assumed: {assumption}", "yellow")
