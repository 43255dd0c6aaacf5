"""zonewatch groups design: propose each relay's groups from a sweep of outages."""

from __future__ import annotations

from collections import Counter
from dataclasses import asdict, astuple
from pathlib import Path
from typing import Annotated
from urllib.parse import quote

import numpy as np
import typer

from zonewatch.cli.arguments import (
    ConfigOption,
    EncodingOption,
    GridArgument,
    JsonOption,
    Study,
    TablesOption,
    open_study,
)
from zonewatch.cli.output import print_json, print_table, say
from zonewatch.cli.settings import InfeedOption
from zonewatch.cli.workers import ClusterOption, WorkersOption, long_study
from zonewatch.grid.relays import MOST_GROUPS
from zonewatch.inputs.errors import InputError, Problem
from zonewatch.inputs.writing import write_csv
from zonewatch.protection.design import Design, design_groups
from zonewatch.protection.sheets import setting_sheets
from zonewatch.protection.sweep import Outage, with_relay_outages
from zonewatch.security.outages import list_outages

GROUPS_FILE, UNCOVERED_FILE, SHEETS_FOLDER = "groups.csv", "uncovered.csv", "sheets"
MOST_SHOWN = 20


def design(
    grid: GridArgument,
    out: Annotated[Path, typer.Option("--out", metavar="FOLDER", help="Where to write.")] = Path("designed-groups"),
    count: Annotated[
        int | None, typer.Option("--groups", min=1, max=MOST_GROUPS, metavar="N", help="Groups per relay, at most.")
    ] = None,
    infeed: InfeedOption = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an earlier design in that folder.")] = False,
    config: ConfigOption = None,
    tables: TablesOption = None,
    encoding: EncodingOption = None,
    workers: WorkersOption = None,
    cluster: ClusterOption = None,
    as_json: JsonOption = False,
) -> None:
    """Propose each relay's groups. Writes the groups table, a sheet per relay, and the topologies left uncovered."""
    for name in (GROUPS_FILE, UNCOVERED_FILE, SHEETS_FOLDER):
        if (out / name).exists() and not force:
            raise InputError(
                Problem("it is there already", str(out / name), remedy="Name another --out, or add --force")
            )
    overrides = {"protection": {"infeed": infeed, "groups": count}}
    study = open_study(grid, config, tables=tables, encoding=encoding, overrides=overrides)
    outages = swept_outages(study)
    out.mkdir(parents=True, exist_ok=True)
    with long_study("Sweeping outages", workers, cluster) as runner:
        found = design_groups(study.grid, study.config.faults, study.config.protection, outages, runner)
    _write(found, out)
    if not as_json:
        _report(found, out)
        return
    relays = study.grid.relays.id
    print_json(
        {
            "folder": str(out),
            "outages": found.outages,
            "relays": int(found.normal.ok.sum()),
            "groups": len(found.groups),
            "without_settings": relays[~found.normal.ok],
            "uncovered": [asdict(each) for each in found.uncovered],
            "assumptions": found.normal.assumptions,
        }
    )


def swept_outages(study: Study) -> list[Outage]:
    """Every single and listed outage, whichever of them the security screening is set to leave out."""
    every = dict.fromkeys(("branch_outages", "generator_outages", "listed_outages"), True)
    listed = list_outages(study.snapshot, study.config.security.model_copy(update=every))
    return with_relay_outages(study.grid, (Outage(each.id, each.breakers) for each in listed if each.breakers))


def _write(found: Design, out: Path) -> None:
    columns = found.groups.arrays() | {"relay": found.normal.grid.relays.id[found.groups.relay]}
    declared = found.groups.columns()
    used = {
        name: values.tolist() for name, values in columns.items() if declared[name].required or (values == values).any()
    }
    write_csv(out / GROUPS_FILE, list(used), list(zip(*used.values(), strict=True)))
    write_csv(out / UNCOVERED_FILE, ["relay", "outage", "check"], [astuple(each) for each in found.uncovered])
    (out / SHEETS_FOLDER).mkdir(exist_ok=True)
    for relay, sheet in setting_sheets(found):
        (out / SHEETS_FOLDER / f"{quote(relay, safe='@ ')}.txt").write_text(sheet, encoding="utf-8")


def _report(found: Design, out: Path) -> None:
    ok = found.normal.ok
    say(f"{len(found.groups)} groups for {ok.sum()} relays, from {found.outages} outages.", "bold")
    if not ok.all():
        say(f"No groups for the {np.count_nonzero(~ok)} relays that have no settings in the normal topology.")
    delays = sorted(Counter(found.groups.t2_s.tolist()).items())
    say("Zone 2 delays: " + (", ".join(f"{count} groups at {t2_s:g} s" for t2_s, count in delays) or "none"))
    if found.uncovered:
        relays = len({each.relay for each in found.uncovered})
        say(f"No group is safe in {len(found.uncovered)} cases, at {relays} relays:", "red")
        first = sorted(found.uncovered, key=lambda each: each.outage is not None)[:MOST_SHOWN]
        print_table(["relay", "outage", "fails"], ([each.relay, each.outage or "none", each.check] for each in first))
    else:
        say("Every relay has a safe group in every one of these topologies.", "green")
    for assumption in found.normal.assumptions:
        say(f"Assumed: {assumption}", "yellow")
    say(f"Wrote {GROUPS_FILE}, {UNCOVERED_FILE} and {SHEETS_FOLDER}/ in {out}.")
    say(f"Once the relays hold these groups, add {out / GROUPS_FILE} to the grid's tables.")
