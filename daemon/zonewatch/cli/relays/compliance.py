"""zonewatch relays compliance: each relay and group against NERC's PRC-023, PRC-026 and PRC-027."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from zonewatch.cli.common.arguments import GridArgument, JsonOption, StateFlags, open_study, with_flags
from zonewatch.cli.common.output import print_json, say
from zonewatch.cli.coordination.flags import check_report_file
from zonewatch.cli.relays.compliance_report import report_html, terminal_blocks
from zonewatch.protection.compliance.caveats import UNCHECKED_WORDING, assumptions
from zonewatch.protection.compliance.fault_levels import fault_level_changes
from zonewatch.protection.compliance.study import compliance_records
from zonewatch.protection.distance.engine import DistanceEngine


@with_flags
def compliance(
    grid: GridArgument,
    flags: StateFlags,
    baseline: Annotated[
        Path | None, typer.Option(metavar="OTHER_GRID", help="An earlier model, to compare fault levels with.")
    ] = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a report to file: .html.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an earlier report.")] = False,
    every: Annotated[bool, typer.Option("--all", help="Every row of the tables.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Check each relay and group for loadability (PRC-023), swings (PRC-026) and changed fault levels (PRC-027)."""
    if report:
        check_report_file(report, force)
    study = flags.study(grid)
    config, changes = study.config, None
    if baseline:
        changes = fault_level_changes(study.grid, open_study(baseline, encoding=flags.encoding).grid, config.faults)
    found = DistanceEngine(study.grid, config.faults, config.protection).exactly(study.snapshot)
    document = {
        "grid": study.grid.name,
        "switched": study.snapshot.abnormal_breakers,
        "relays": compliance_records(found),
        "prc_027": changes,
        "unchecked_wording": UNCHECKED_WORDING,
        "assumptions": assumptions(found),
    }
    if report:
        report.write_text(report_html(document, [grid, *config.grid.tables], baseline), encoding="utf-8")
    if as_json:
        print_json(document)
        return
    for block in terminal_blocks(document, every):
        block.show()
    if report:
        say(f"Wrote {report}.")
