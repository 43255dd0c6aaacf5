"""What designing and auditing have in common, for distance and overcurrent relays."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from zonewatch.cli.common.arguments import Study
from zonewatch.grid.arrays import Ints
from zonewatch.grid.model import Grid
from zonewatch.grid.relays import MAX_GROUPS
from zonewatch.inputs.errors import InputError, Problem, did_you_mean
from zonewatch.protection.audit import AuditStudy
from zonewatch.protection.sweep import Outage, with_relay_outages
from zonewatch.security.outages import list_outages

MAX_SHOWN = 20
UNCOVERED_FILE = "uncovered.csv"

OutOption = Annotated[Path, typer.Option("--out", metavar="FOLDER", help="Where to write.")]
GroupsOption = Annotated[
    int | None, typer.Option("--groups", min=1, max=MAX_GROUPS, metavar="N", help="Groups per relay, at most.")
]
ForceOption = Annotated[bool, typer.Option("--force", help="Replace an earlier design in that folder.")]
ActiveOption = Annotated[
    list[str] | None,
    typer.Option("--active", metavar="RELAY=GROUP", help="A relay's active group; others are in 1. Repeats."),
]
OutagesOption = Annotated[
    bool, typer.Option("--outages", help="Audit every single and listed outage from the normal topology.")
]


def require_absent(folder: Path, *names: str) -> None:
    for path in (folder / name for name in names):
        if path.exists():
            raise InputError(Problem("it is there already", str(path), remedy="Name another --out, or add --force"))


def require_normal_start(*switchings: list[str] | None) -> None:
    if any(switchings):
        raise InputError(
            "--outages starts from the normal topology and groups: it takes no --open, --close or --active"
        )


def relay_index(grid: Grid) -> dict[str, int]:
    """The distance relays and then the overcurrent relays, numbered together."""
    return {name: row for row, name in enumerate([*grid.relays.id.tolist(), *grid.overcurrent_relays.id.tolist()])}


def active_groups(grid: Grid, pairs: list[str] | None) -> Ints:
    """Per relay of `relay_index`; 0 for those that --active does not name."""
    rows = relay_index(grid)
    groups = np.zeros(len(rows), dtype=np.intp)
    for pair in pairs or []:
        relay, _, number = (part.strip() for part in pair.rpartition("="))
        if not relay or number not in map(str, range(1, MAX_GROUPS + 1)):
            raise InputError(f"--active takes RELAY=GROUP with a group from 1 to {MAX_GROUPS}, not {pair!r}")
        if relay not in rows:
            raise InputError(Problem(f"the grid has no relay {relay!r}", remedy=did_you_mean(relay, rows)))
        if groups[rows[relay]] not in (0, int(number)):
            raise InputError(f"--active puts {relay} in both group {groups[rows[relay]]} and group {number}")
        groups[rows[relay]] = int(number)
    return groups


def audit_study(study: Study, groups: Ints | None = None) -> AuditStudy:
    config, closed = study.config, study.snapshot.closed
    return AuditStudy(
        study.grid, config.faults, config.protection, config.overcurrent, config.coordination, closed, groups
    )


def swept_outages(study: Study) -> list[Outage]:
    """Every single and listed outage, whichever of them the security screening is set to leave out."""
    every = dict.fromkeys(("branch_outages", "generator_outages", "listed_outages"), True)
    listed = list_outages(study.snapshot, study.config.security.model_copy(update=every))
    return with_relay_outages(study.grid, (Outage(each.id, each.breakers) for each in listed if each.breakers))
