"""zonewatch overcurrent: settings, group design and audit for overcurrent and earth-fault relays."""

from __future__ import annotations

from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from zonewatch.cli.common.arguments import GridArgument, JsonOption, ModelFlags, StateFlags, Study, new_app, with_flags
from zonewatch.cli.common.audit_report import audit_document, report_audit, report_outages
from zonewatch.cli.common.groups_arguments import (
    UNCOVERED_FILE,
    ActiveOption,
    ForceOption,
    GroupsOption,
    OutagesOption,
    OutOption,
    active_groups,
    audit_study,
    require_absent,
    require_normal_start,
    swept_outages,
)
from zonewatch.cli.common.output import print_json, say
from zonewatch.cli.common.workers import ClusterOption, WorkersOption, long_study
from zonewatch.cli.overcurrent.report import report_settings, say_assumptions, say_backup_gaps
from zonewatch.inputs.errors import InputError, Problem
from zonewatch.inputs.listing import counted, some
from zonewatch.inputs.writing import write_csv
from zonewatch.protection.audit import audit_outages, audit_topology
from zonewatch.protection.overcurrent.advice import OvercurrentAdvisor
from zonewatch.protection.overcurrent.design import OvercurrentSweep, design_groups

GROUPS_FILE = "overcurrent_groups.csv"

app = new_app()


@app.callback(no_args_is_help=True)
def overcurrent() -> None:
    """Settings and groups of overcurrent and earth-fault relays."""


@app.command()
@with_flags
def settings(
    grid: GridArgument,
    flags: StateFlags,
    as_json: JsonOption = False,
) -> None:
    """The pickups and least time dials that one topology needs, in primary amperes."""
    study = flags.study(grid)
    _require_relays(study, grid)
    advisor = OvercurrentAdvisor(study.grid, study.config.faults, study.config.overcurrent)
    found = advisor.settings(study.snapshot.topology)
    records = [found.record(row) for row in range(len(advisor.branch))]
    if as_json:
        print_json({"relays": records, "assumptions": advisor.survey.impedances.assumptions})
        return
    report_settings(records)
    say_assumptions(advisor)


@app.command()
@with_flags
def design(
    grid: GridArgument,
    flags: ModelFlags,
    out: OutOption = Path("designed-overcurrent"),
    count: GroupsOption = None,
    force: ForceOption = False,
    workers: WorkersOption = None,
    cluster: ClusterOption = None,
    as_json: JsonOption = False,
) -> None:
    """Propose each relay's groups for every single and listed outage. Writes them, and what they leave uncovered."""
    if not force:
        require_absent(out, GROUPS_FILE, UNCOVERED_FILE)
    study = flags.study(grid, {"overcurrent": {"groups": count}})
    _require_relays(study, grid)
    sweep = OvercurrentSweep(study.grid, study.config.faults, study.config.overcurrent, swept_outages(study))
    out.mkdir(parents=True, exist_ok=True)
    with long_study("Sweeping outages", workers, cluster) as runner:
        groups = design_groups(sweep, runner)
        designed = replace(audit_study(study), grid=replace(study.grid, overcurrent_groups=groups))
        audits = audit_outages(designed, "overcurrent", sweep.outages, runner)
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
                "stepped_events": audits[0].stepped_events,
                "assumptions": sweep.advisor.survey.impedances.assumptions,
            }
        )
        return
    say(f"{counted(len(groups), 'group')} for {counted(len(ids) - len(without), 'relay')}.", "bold")
    if without:
        say(f"No groups for relays through which no fault is ever fed: {some(without)}")
    report_outages(audits)
    say_assumptions(sweep.advisor)
    say(f"Wrote {GROUPS_FILE} and {UNCOVERED_FILE} in {out}.")
    say(f"Once the relays hold these groups, make {out / GROUPS_FILE} the grid's table of them.")


@app.command()
@with_flags
def audit(
    grid: GridArgument,
    flags: StateFlags,
    active: ActiveOption = None,
    outages: OutagesOption = False,
    workers: WorkersOption = None,
    cluster: ClusterOption = None,
    as_json: JsonOption = False,
) -> None:
    """Test every stored group by simulated faults. Say which each relay should be in, and what still goes wrong."""
    if outages:
        require_normal_start(flags.opened, flags.closed, active)
    study = flags.study(grid)
    _require_relays(study, grid)
    if not len(study.grid.overcurrent_groups):
        remedy = "Add an overcurrent_groups table with --tables, or make one with: zonewatch overcurrent design"
        raise InputError(Problem("the grid has no stored groups to audit", str(grid), remedy=remedy))
    audited = audit_study(study, active_groups(study.grid, active))
    advisor = audited.advisor.overcurrent
    assert advisor is not None
    unknown = np.delete(study.grid.overcurrent_relays.id, study.grid.overcurrent_groups.relay).tolist()
    notes = {"not_audited": unknown, "assumptions": advisor.survey.impedances.assumptions}
    if outages:
        with long_study("Auditing outages", workers, cluster) as runner:
            audits = audit_outages(audited, "overcurrent", swept_outages(study), runner)
        if as_json:
            print_json({"outages": list(map(asdict, audits)), **notes})
            return
        report_outages(audits)
    else:
        with long_study("Simulating faults", workers, cluster) as runner:
            found = audit_topology(audited, runner)
        document = audit_document(audited, found, "overcurrent")
        if as_json:
            print_json(document | notes)
            return
        report_audit(found, "overcurrent", document)
        assert found.advice.overcurrent is not None
        say_backup_gaps(found.advice.overcurrent)
    if unknown:
        say(f"Not audited, as their groups are unknown: {some(unknown)}", "yellow")
    say_assumptions(advisor)


def _require_relays(study: Study, path: Path) -> None:
    if not len(study.grid.overcurrent_relays):
        remedy = "Add an overcurrent_relays table with --tables"
        raise InputError(Problem("the grid has no overcurrent relays", str(path), remedy=remedy))
