"""zonewatch groups audit: test the stored groups by simulated faults."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

from zonewatch.cli.common.arguments import GridArgument, JsonOption, StateFlags, Study, with_flags
from zonewatch.cli.common.audit_report import audit_document, report_audit, report_outages
from zonewatch.cli.common.groups_arguments import (
    ActiveOption,
    OutagesOption,
    active_groups,
    audit_study,
    require_normal_start,
    swept_outages,
)
from zonewatch.cli.common.output import print_json, say
from zonewatch.cli.common.workers import ClusterOption, WorkersOption, long_study
from zonewatch.inputs.errors import InputError, Problem
from zonewatch.inputs.listing import some
from zonewatch.protection.audit import OutageAudit, audit_outages, audit_topology
from zonewatch.protection.distance.settings import DistanceSettings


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
    """Test every stored group by simulated faults. Say which each relay should be in, and what still goes wrong."""
    if sweep:
        require_normal_start(flags.opened, flags.closed, active)
    study = flags.study(grid)
    if not len(study.grid.groups):
        remedy = "Add a groups table with --tables, or make one with: zonewatch groups design"
        raise InputError(Problem("the grid has no stored groups to audit", str(grid), remedy=remedy))
    if sweep:
        _audit_outages(study, workers, cluster, as_json)
        return
    audited = audit_study(study, active_groups(study.grid, active))
    with long_study("Simulating faults", workers, cluster) as runner:
        found = audit_topology(audited, runner)
    document = audit_document(audited, found, "distance")
    if as_json:
        print_json(document | _gaps(audited.settings))
        return
    report_audit(found, "distance", document)
    _say_gaps(audited.settings)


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


def _audit_outages(study: Study, workers: int | None, cluster: str | None, as_json: bool) -> None:
    audited = audit_study(study)
    with long_study("Auditing outages", workers, cluster) as runner:
        audits = audit_outages(audited, "distance", swept_outages(study), runner)
    if as_json:
        normal, *outages = map(_outage_record, audits)
        print_json({"outages": outages, "normal": normal, **_gaps(audited.settings)})
        return
    report_outages(audits)
    _say_gaps(audited.settings)


def _outage_record(audit: OutageAudit) -> dict[str, Any]:
    """Its `advised` and `no_adequate_group` are plain lists of relays; `advisories` has the rest."""
    stuck = [each.relay for each in audit.no_adequate_group]
    return asdict(audit) | {"advised": list(audit.advised), "no_adequate_group": stuck}
