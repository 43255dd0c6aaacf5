"""zonewatch groups audit: test the stored groups by simulated faults."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np

from zonewatch.cli.common.arguments import GridArgument, JsonOption, StateFlags, Study, with_flags
from zonewatch.cli.common.groups_arguments import (
    MAX_SHOWN,
    ActiveOption,
    OutagesOption,
    active_groups,
    require_normal_start,
    swept_outages,
)
from zonewatch.cli.common.output import print_json, print_table, say
from zonewatch.cli.common.workers import ClusterOption, WorkersOption, long_study
from zonewatch.inputs.errors import InputError, Problem
from zonewatch.inputs.listing import some
from zonewatch.protection.distance.advice import DistanceAdvice, advise
from zonewatch.protection.distance.audit import OutageAudit, audit_outages
from zonewatch.protection.distance.engine import DistanceEngine
from zonewatch.protection.distance.settings import DistanceSettings
from zonewatch.protection.sweep import DistanceSweep


@with_flags
def audit(
    grid: GridArgument,
    flags: StateFlags,
    active: ActiveOption = None,
    sweep: OutagesOption = False,
    workers: WorkersOption = None,
    cluster: ClusterOption = None,
    as_json: JsonOption = False,
) -> None:
    """Test every stored group by simulated faults, and say which group each relay should be in."""
    if sweep:
        require_normal_start(flags.opened, flags.closed, active)
    study = flags.study(grid)
    if not len(study.grid.groups):
        remedy = "Add a groups table with --tables, or make one with: zonewatch groups design"
        raise InputError(Problem("the grid has no stored groups to audit", str(grid), remedy=remedy))
    if sweep:
        _audit_outages(study, workers, cluster, as_json)
        return
    groups = active_groups(study.grid.relays.index, "relay", active)
    settings = DistanceEngine(study.grid, study.config.faults, study.config.protection).exactly(study.snapshot)
    advice, known = advise(settings, groups), settings.stored.known
    if as_json:
        records = [advice.audit_record(row) for row in np.flatnonzero(known).tolist()]
        print_json({"relays": records, **_gaps(settings)})
    else:
        _report(advice)


def _report(advice: DistanceAdvice) -> None:
    settings = advice.settings
    tested = settings.ok & settings.stored.known
    unsafe, switching, stuck = (
        int((mask & tested).sum()) for mask in (advice.active_unsafe, advice.change, advice.no_adequate_group)
    )
    summary = f"{unsafe} in an unsafe group, {switching} should switch, {stuck} with no adequate group"
    say(f"{tested.sum()} relays audited: {summary}.", "bold")
    rows = np.flatnonzero(tested & (advice.change | advice.no_adequate_group)).tolist()
    records = sorted((advice.audit_record(row) for row in rows), key=_worst_first)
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
    for record in records[:MAX_SHOWN]:
        say(record["text"])
    if len(records) > MAX_SHOWN:
        say(f"and {len(records) - MAX_SHOWN} more; --json has every sentence")
    _say_gaps(settings)


def _gaps(settings: DistanceSettings) -> dict[str, Any]:
    return {"not_audited": settings.grid.relays.id[~settings.stored.known], "assumptions": settings.assumptions}


def _say_gaps(settings: DistanceSettings) -> None:
    ids, known = settings.grid.relays.id, settings.stored.known
    if unknown := ids[settings.ok & ~known].tolist():
        say(f"Not audited, as their groups are unknown: {some(unknown)}", "yellow")
    if doubtful := ids[settings.doubtful & known].tolist():
        say(f"Low confidence: {some(doubtful)}", "yellow")
    for assumption in settings.assumptions:
        say(f"Assumed: {assumption}", "yellow")


def _worst_first(record: dict[str, Any]) -> tuple[bool, float]:
    return record["advised_group"] is not None, record["margin_pct"] or 0.0


def _audit_outages(study: Study, workers: int | None, cluster: str | None, as_json: bool) -> None:
    sweep = DistanceSweep(study.grid, study.config.faults, study.config.protection, swept_outages(study))
    with long_study("Auditing outages", workers, cluster) as runner:
        audits = audit_outages(sweep, runner)
    normal = sweep.engine.normal
    if as_json:
        print_json({"outages": [asdict(each) for each in audits], **_gaps(normal)})
        return
    unsafe, stuck = (sum(len(getattr(each, name)) for each in audits) for name in ("unsafe", "no_adequate_group"))
    say(f"{len(audits)} outages: group 1 is unsafe in {unsafe} cases, and no group is adequate in {stuck}.", "bold")
    telling = sorted((each for each in audits if each.unsafe or each.no_adequate_group), key=_severity)
    if telling:
        print_table(
            ["outage", "unsafe in group 1", "should switch", "no adequate group"],
            ([each.id, len(each.unsafe), len(each.advised), ", ".join(each.no_adequate_group)] for each in telling),
        )
    _say_gaps(normal)


def _severity(audit: OutageAudit) -> tuple[int, int]:
    return -len(audit.no_adequate_group), -len(audit.unsafe)
