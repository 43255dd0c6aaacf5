"""zonewatch groups audit: test the stored groups by simulated faults."""

from __future__ import annotations

from dataclasses import asdict
from typing import Annotated, Any

import numpy as np
import typer

from zonewatch.cli.arguments import (
    CloseOption,
    ConfigOption,
    EncodingOption,
    GridArgument,
    JsonOption,
    OpenOption,
    Study,
    TablesOption,
    open_study,
)
from zonewatch.cli.groups_design import MOST_SHOWN, swept_outages
from zonewatch.cli.output import print_json, print_table, say
from zonewatch.cli.workers import ClusterOption, WorkersOption, long_study
from zonewatch.grid.arrays import Ints
from zonewatch.grid.relays import MOST_GROUPS, Relays
from zonewatch.inputs.errors import InputError, Problem
from zonewatch.protection.advice import Advice, advise
from zonewatch.protection.audit import OutageAudit, audit_outages, audit_record
from zonewatch.protection.engine import Engine
from zonewatch.protection.sweep import Sweep


def audit(
    grid: GridArgument,
    opened: OpenOption = None,
    closed: CloseOption = None,
    active: Annotated[
        list[str] | None,
        typer.Option("--active", metavar="RELAY=GROUP", help="A relay's active group; others are in 1. Repeats."),
    ] = None,
    sweep: Annotated[
        bool, typer.Option("--outages", help="Audit every single and listed outage from the normal topology.")
    ] = False,
    config: ConfigOption = None,
    tables: TablesOption = None,
    encoding: EncodingOption = None,
    workers: WorkersOption = None,
    cluster: ClusterOption = None,
    as_json: JsonOption = False,
) -> None:
    """Test every stored group by simulated faults, and say which group each relay should be in."""
    if sweep and (opened or closed or active):
        raise InputError(
            "--outages starts from the normal topology and groups: it takes no --open, --close or --active"
        )
    study = open_study(grid, config, opened=opened, closed=closed, tables=tables, encoding=encoding)
    if not len(study.grid.groups):
        remedy = "Add a groups table with --tables, or make one with: zonewatch groups design"
        raise InputError(Problem("the grid has no stored groups to audit", str(grid), remedy=remedy))
    if sweep:
        _audit_outages(study, workers, cluster, as_json)
        return
    groups = _active_groups(study.grid.relays, active or [])
    settings = Engine(study.grid, study.config.faults, study.config.protection).exactly(study.snapshot)
    advice, known = advise(settings, groups), settings.stored.known
    if as_json:
        records = [audit_record(advice, row) for row in np.flatnonzero(known).tolist()]
        print_json(
            {"relays": records, "not_audited": study.grid.relays.id[~known], "assumptions": settings.assumptions}
        )
    else:
        _report(advice)


def _active_groups(relays: Relays, pairs: list[str]) -> Ints:
    groups = np.zeros(len(relays), dtype=np.intp)
    for pair in pairs:
        relay, _, number = (part.strip() for part in pair.rpartition("="))
        if not relay or number not in map(str, range(1, MOST_GROUPS + 1)):
            raise InputError(f"--active takes RELAY=GROUP with a group from 1 to {MOST_GROUPS}, not {pair!r}")
        groups[relays.row_of(relay)] = int(number)
    return groups


def _report(advice: Advice) -> None:
    settings = advice.settings
    tested = settings.ok & settings.stored.known
    unsafe, switching, stuck = (
        int((mask & tested).sum()) for mask in (advice.active_unsafe, advice.change, advice.no_adequate_group)
    )
    summary = f"{unsafe} in an unsafe group, {switching} should switch, {stuck} with no adequate group"
    say(f"{tested.sum()} relays audited: {summary}.", "bold")
    rows = np.flatnonzero(tested & (advice.change | advice.no_adequate_group)).tolist()
    records = sorted((audit_record(advice, row) for row in rows), key=_worst_first)
    if records:
        keys = ("id", "active_group", "advised_group", "reason", "failed_check", "margin_pct", "against")
        print_table(
            ["relay", "active", "advised", "reason", "active fails", "margin %:.1f", "against", "safe groups"],
            (
                [*map(record.get, keys), " ".join(str(each["group"]) for each in record["groups"] if each["safe"])]
                for record in records
            ),
        )
        say()
    for record in records[:MOST_SHOWN]:
        say(record["text"])
    if unknown := np.count_nonzero(settings.ok & ~tested):
        say(f"Not audited, as their groups are unknown: {unknown} relays", "yellow")
    for assumption in settings.assumptions:
        say(f"Assumed: {assumption}", "yellow")


def _worst_first(record: dict[str, Any]) -> tuple[bool, float]:
    return record["advised_group"] is not None, record["margin_pct"] or 0.0


def _audit_outages(study: Study, workers: int | None, cluster: str | None, as_json: bool) -> None:
    sweep = Sweep(study.grid, study.config.faults, study.config.protection, swept_outages(study))
    with long_study("Auditing outages", workers, cluster) as runner:
        audits = audit_outages(sweep, runner)
    assumptions = sweep.engine.normal.assumptions
    if as_json:
        print_json({"outages": [asdict(each) for each in audits], "assumptions": assumptions})
        return
    unsafe, stuck = (sum(len(getattr(each, name)) for each in audits) for name in ("unsafe", "no_adequate_group"))
    say(f"{len(audits)} outages: group 1 is unsafe in {unsafe} cases, and no group is adequate in {stuck}.", "bold")
    telling = sorted((each for each in audits if each.unsafe or each.no_adequate_group), key=_severity)
    if telling:
        print_table(
            ["outage", "unsafe in group 1", "should switch", "no adequate group"],
            ([each.id, len(each.unsafe), len(each.advised), ", ".join(each.no_adequate_group)] for each in telling),
        )
    for assumption in assumptions:
        say(f"Assumed: {assumption}", "yellow")


def _severity(audit: OutageAudit) -> tuple[int, int]:
    return -len(audit.no_adequate_group), -len(audit.unsafe)
