"""zonewatch groups design: propose each relay's groups from a sweep of outages."""

from __future__ import annotations

from collections import Counter
from dataclasses import asdict, astuple
from pathlib import Path
from urllib.parse import quote

from zonewatch.cli.common.arguments import GridArgument, InfeedOption, JsonOption, ModelFlags, with_flags
from zonewatch.cli.common.groups_arguments import (
    MAX_SHOWN,
    UNCOVERED_FILE,
    ForceOption,
    GroupsOption,
    OutOption,
    require_absent,
    swept_outages,
)
from zonewatch.cli.common.output import print_json, print_table, say
from zonewatch.cli.common.workers import ClusterOption, WorkersOption, long_study
from zonewatch.inputs.listing import some
from zonewatch.inputs.writing import write_csv
from zonewatch.protection.design.groups import Design, design_groups
from zonewatch.protection.design.sheets import TITLE, setting_sheets

GROUPS_FILE, SHEETS_FOLDER = "groups.csv", "sheets"


@with_flags
def design(
    grid: GridArgument,
    flags: ModelFlags,
    out: OutOption = Path("designed-groups"),
    count: GroupsOption = None,
    infeed: InfeedOption = None,
    force: ForceOption = False,
    workers: WorkersOption = None,
    cluster: ClusterOption = None,
    as_json: JsonOption = False,
) -> None:
    """Propose each relay's groups. Writes the groups table, a sheet per relay, and the topologies left uncovered."""
    if not force:
        require_absent(out, GROUPS_FILE, UNCOVERED_FILE, SHEETS_FOLDER)
    overrides = {"protection": {"infeed": infeed, "groups": count}}
    study = flags.study(grid, overrides)
    outages = swept_outages(study)
    out.mkdir(parents=True, exist_ok=True)
    with long_study("Sweeping outages", workers, cluster) as runner:
        found = design_groups(
            study.grid, study.config.faults, study.config.protection, study.config.coordination, outages, runner
        )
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


def _write(found: Design, out: Path) -> None:
    columns = found.groups.arrays() | {"relay": found.normal.grid.relays.id[found.groups.relay]}
    declared = found.groups.columns()
    used = {
        name: values.tolist() for name, values in columns.items() if declared[name].required or (values == values).any()
    }
    write_csv(out / GROUPS_FILE, list(used), list(zip(*used.values(), strict=True)))
    write_csv(out / UNCOVERED_FILE, ["relay", "outage", "check"], [astuple(each) for each in found.uncovered])
    _write_sheets(found, out / SHEETS_FOLDER)


def _write_sheets(found: Design, folder: Path) -> None:
    """An earlier design's sheet for a relay that has no groups in this one would pass for a part of it."""
    folder.mkdir(exist_ok=True)
    for relay in found.normal.grid.relays.id[~found.normal.ok].tolist():
        stale = folder / _sheet_name(relay)
        if stale.is_file() and stale.read_bytes().startswith(TITLE.encode()):
            stale.unlink()
    for relay, sheet in setting_sheets(found):
        (folder / _sheet_name(relay)).write_text(sheet, encoding="utf-8")


def _sheet_name(relay: str) -> str:
    return f"{quote(relay, safe='@ ')}.txt"


def _report(found: Design, out: Path) -> None:
    ok, ids = found.normal.ok, found.normal.grid.relays.id
    say(f"{len(found.groups)} groups for {ok.sum()} relays, from {found.outages} outages.", "bold")
    if not ok.all():
        say(f"No groups for relays that have no settings in the normal topology: {some(ids[~ok].tolist())}")
    delays = sorted(Counter(found.groups.t2_s.tolist()).items())
    say("Zone 2 delays: " + (", ".join(f"{count} groups at {t2_s:g} s" for t2_s, count in delays) or "none"))
    if found.uncovered:
        relays = len({each.relay for each in found.uncovered})
        say(f"No group is safe in {len(found.uncovered)} cases, at {relays} relays:", "red")
        first = sorted(found.uncovered, key=lambda each: each.outage is not None)[:MAX_SHOWN]
        print_table(["relay", "outage", "fails"], ([each.relay, each.outage or "none", each.check] for each in first))
    elif ok.any():
        say(
            f"Every {'relay' if ok.all() else 'other relay'} has a safe group in every one of these topologies.",
            "green",
        )
    if doubtful := ids[found.normal.doubtful].tolist():
        say(f"Low confidence, as their sheets say: {some(doubtful)}", "yellow")
    for assumption in found.normal.assumptions:
        say(f"Assumed: {assumption}", "yellow")
    say(f"Wrote {GROUPS_FILE}, {UNCOVERED_FILE} and {SHEETS_FOLDER}/ in {out}.")
    say(f"Once the relays hold these groups, add {out / GROUPS_FILE} to the grid's tables.")
