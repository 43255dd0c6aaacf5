"""zonewatch groups design: propose each relay's groups from a sweep of outages."""

from __future__ import annotations

from collections import Counter
from dataclasses import asdict, astuple
from pathlib import Path
from urllib.parse import quote

import numpy as np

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
from zonewatch.grid.arrays import Texts
from zonewatch.grid.relay_zones import RelayZones
from zonewatch.grid.relays import Groups
from zonewatch.inputs.errors import InputError, Problem
from zonewatch.inputs.listing import counted, listed, some
from zonewatch.inputs.writing import write_csv
from zonewatch.protection.design.groups import Design, design_groups
from zonewatch.protection.design.sheets import TITLE, setting_sheets
from zonewatch.protection.design.shortfalls import SHORTFALLS

GROUPS_FILE = "groups.csv"
SHORTFALLS_FILE = "shortfalls.csv"
ZONES_FILE = "relay_zones.csv"
SHEETS_FOLDER = "sheets"
_SHORTFALL_COLUMNS = ("relay", "kind", "element", "faults", "example", "remedy")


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
    """Propose each relay's groups. Writes the groups table, a sheet per relay, and what they cannot achieve."""
    if not force:
        require_absent(out, GROUPS_FILE, ZONES_FILE, UNCOVERED_FILE, SHORTFALLS_FILE, SHEETS_FOLDER)
    overrides = {"protection": {"infeed": infeed, "groups": count}}
    study = flags.study(grid, overrides)
    if not len(study.grid.relays):
        remedy = "They stand on lines. For other plant, see zonewatch overcurrent"
        raise InputError(Problem("the grid has no distance relays to design groups for", str(grid), remedy=remedy))
    outages = swept_outages(study)
    out.mkdir(parents=True, exist_ok=True)
    with long_study("Sweeping outages", workers, cluster) as runner:
        found = design_groups(
            study.grid, study.config.faults, study.config.protection, study.config.coordination, outages, runner
        )
    _write(found, out)
    if not as_json:
        _report(found, out)
        schemes = study.grid.relay_schemes
        if others := schemes.id[(schemes.forward_zone != 2) & (schemes.kind != "differential")].tolist():
            say(f"These groups overreach by zone 2. With them, set forward_zone to 2 for: {listed(others)}.", "yellow")
        return
    relays = study.grid.relays.id
    print_json(
        {
            "folder": str(out),
            "outages": found.outages,
            "relays": int(found.has_groups.sum()),
            "groups": len(found.groups),
            "without_settings": relays[~found.has_groups],
            "uncovered": [asdict(each) for each in found.uncovered],
            "shortfalls": [dict(zip(_SHORTFALL_COLUMNS, row, strict=True)) for row in _shortfall_rows(found)],
            "assumptions": found.normal.assumptions,
        }
    )


def _write(found: Design, out: Path) -> None:
    ids = found.normal.grid.relays.id
    _write_table(out / GROUPS_FILE, found.groups, ids)
    if len(found.relay_zones):
        _write_table(out / ZONES_FILE, found.relay_zones, ids)
    else:
        (out / ZONES_FILE).unlink(missing_ok=True)
    write_csv(out / UNCOVERED_FILE, ["relay", "outage", "check"], [astuple(each) for each in found.uncovered])
    write_csv(out / SHORTFALLS_FILE, _SHORTFALL_COLUMNS, _shortfall_rows(found))
    _write_sheets(found, out / SHEETS_FOLDER)


def _write_table(path: Path, table: Groups | RelayZones, relay_ids: Texts) -> None:
    """Columns that only repeat their default are left out."""
    declared, used = table.columns(), {}
    for name, values in (table.arrays() | {"relay": relay_ids[table.relay]}).items():
        if name in table.KEY or ((values == values) & (values != declared[name].default)).any():
            used[name] = values.tolist()
    write_csv(path, list(used), list(zip(*used.values(), strict=True)))


def _shortfall_rows(found: Design) -> list[tuple[str | int, ...]]:
    return [(*astuple(each), SHORTFALLS[each.kind][1]) for each in found.shortfalls]


def _write_sheets(found: Design, folder: Path) -> None:
    """An earlier design's sheet for a relay that has no groups in this one would pass for a part of it."""
    folder.mkdir(exist_ok=True)
    for relay in found.normal.grid.relays.id[~found.has_groups].tolist():
        stale = folder / _sheet_name(relay)
        if stale.is_file() and stale.read_bytes().startswith(TITLE.encode()):
            stale.unlink()
    for relay, sheet in setting_sheets(found):
        (folder / _sheet_name(relay)).write_text(sheet, encoding="utf-8")


def _sheet_name(relay: str) -> str:
    return f"{quote(relay, safe='@ ')}.txt"


def _report(found: Design, out: Path) -> None:
    ok, ids = found.has_groups, found.normal.grid.relays.id
    groups = counted(len(found.groups), "group")
    say(f"{groups} for {counted(ok.sum(), 'relay')}, from {counted(found.outages, 'outage')}.", "bold")
    if idle := ids[~ok & found.normal.layout.has_breaker].tolist():
        say(f"No groups for relays that see no fault on their line in the normal topology: {some(idle)}")
    for zone in (2, 3):
        delays_s = found.stored.zones.t_s[found.stored.has.ravel(), zone - 1]
        delays = sorted(Counter(delays_s[np.isfinite(delays_s)].tolist()).items())
        say(f"Zone {zone} delays: " + (", ".join(f"{count} groups at {t_s:g} s" for t_s, count in delays) or "none"))
    if found.uncovered:
        relays = len({each.relay for each in found.uncovered})
        say(f"No group is safe in {counted(len(found.uncovered), 'case')}, at {counted(relays, 'relay')}:", "red")
        first = sorted(found.uncovered, key=lambda each: each.outage is not None)[:MAX_SHOWN]
        print_table(["relay", "outage", "fails"], ([each.relay, each.outage or "none", each.check] for each in first))
    elif ok.any():
        passing = f"Every {'relay' if ok.all() else 'other relay'} has a group that passes the checks in each topology"
        say(f"{passing}{', BUT SOME FAULTS STILL GO WRONG' * bool(found.shortfalls)}.")
    _report_shortfalls(found)
    if doubtful := ids[found.normal.doubtful].tolist():
        say(f"Low confidence, as their sheets say: {some(doubtful)}", "yellow")
    for assumption in found.normal.assumptions:
        say(f"Assumed: {assumption}", "yellow")
    tables = [GROUPS_FILE, *[ZONES_FILE] * bool(len(found.relay_zones))]
    say(f"Wrote {', '.join(tables)}, {UNCOVERED_FILE}, {SHORTFALLS_FILE} and {SHEETS_FOLDER}/ in {out}.")
    say(f"Once the relays hold these groups, add {listed([str(out / name) for name in tables])} to the grid's tables.")
    say("Then `zonewatch groups audit --outages` names the faults that go wrong in each outage.")


def _report_shortfalls(found: Design) -> None:
    if not found.shortfalls:
        return
    count = counted(len({each.relay for each in found.shortfalls}), "relay")
    say(f"What distance protection cannot achieve in the normal topology, at {count}:", "red")
    for kind, (problem, remedy) in SHORTFALLS.items():
        if relays := dict.fromkeys(each.relay for each in found.shortfalls if each.kind == kind):
            say(f"- At {some(relays)}: {problem}. Remedy: {remedy}.")
