"""zonewatch relays import: the relays' own setting files as tables, or compared with the tables."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

import typer

from zonewatch.cli.common.arguments import GridArgument, JsonOption, ModelFlags, Study, with_flags
from zonewatch.cli.common.groups_arguments import require_absent
from zonewatch.cli.common.output import print_json
from zonewatch.cli.relays.import_report import print_comparison, print_import, reading_document
from zonewatch.grid.relays import MAX_GROUPS
from zonewatch.inputs.errors import InputError, Problem, raise_if_any
from zonewatch.protection.distance.engine import DistanceEngine
from zonewatch.protection.distance.stored_groups import StoredGroups
from zonewatch.protection.setting_files.comparison import drifts_between
from zonewatch.protection.setting_files.gathering import Gathered, gather
from zonewatch.protection.setting_files.held import held_group
from zonewatch.protection.setting_files.sources import FileAssignment, read_file_map
from zonewatch.protection.setting_files.table_rows import WRITTEN_TABLES, imported_tables

_FILES = [f"{name}.csv" for name in WRITTEN_TABLES]


@with_flags
def import_files(
    grid: GridArgument,
    flags: ModelFlags,
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="[FILE]...", help="RIO, SEL text or RDB files, or folders of them.")
    ] = None,
    out: Annotated[Path | None, typer.Option("--out", metavar="FOLDER", help="Where to write the tables.")] = None,
    compare: Annotated[bool, typer.Option("--compare", help="List how the files differ from the tables.")] = False,
    relay: Annotated[
        str | None, typer.Option("--relay", metavar="ID", help="The files' relay; by default each file's name.")
    ] = None,
    group: Annotated[
        int | None,
        typer.Option("--group", min=1, max=MAX_GROUPS, metavar="N", help="A RIO file's group, or one of an SEL's."),
    ] = None,
    main: Annotated[
        int | None, typer.Option("--main", min=1, max=2, metavar="N", help="2 for the second relay of the line end.")
    ] = None,
    device: Annotated[str | None, typer.Option("--device", metavar="NAME", help="One relay of an RDB.")] = None,
    file_map: Annotated[
        Path | None, typer.Option("--map", metavar="TABLE", help="A table of file, relay, group, main and device.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an earlier import in that folder.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Turn relays' setting files into tables, or find the relays that have drifted from the tables."""
    if compare == (out is not None):
        raise InputError("give either --out FOLDER, to write tables, or --compare")
    if not files and (file_map is None or relay or group or main or device):
        raise InputError("name the setting files, or give --map without --relay, --group, --main and --device")
    if out is not None and not force:
        require_absent(out, *_FILES)
    assignments = [FileAssignment(path, relay, group, main, device) for path in files or []]
    assignments += read_file_map(file_map, flags.encoding) if file_map else []
    study = flags.study(grid)
    stored = stored_groups(study)
    gathered = gather(stored.layout, assignments)
    if not gathered.relays and not gathered.refused:
        raise InputError("no setting file was found: they end in .rio, .txt or .rdb")
    if out is None:
        document = _comparison(stored, gathered)
    else:
        _require_own_folder(study, out)
        document = _import(stored, gathered, out)
    if as_json:
        print_json(document)
    elif gathered.relays:
        (print_comparison if compare else print_import)(document)
    raise_if_any(
        replace(problem, rule=f"relay {name} is refused: {problem.rule}") if name else problem
        for name, problem in gathered.refused
    )


def stored_groups(study: Study) -> StoredGroups:
    return DistanceEngine(study.grid, study.config.faults, study.config.protection).stored


def _require_own_folder(study: Study, out: Path) -> None:
    """The tables hold the imported relays alone, so they must not replace those that the grid is read from."""
    read = {path.resolve() for path in (study.config.grid.path, *study.config.grid.tables) if path}
    targets = [(out / name).resolve() for name in _FILES]
    if any(path.exists() and read & {path, path.parent} for path in targets):
        rule = "the grid is read from these tables, and the other relays' rows would be lost"
        raise InputError(Problem(rule, str(out), remedy="Name another --out."))


def _comparison(stored: StoredGroups, gathered: Gathered) -> dict[str, Any]:
    differences = _differences(stored, gathered)
    drifted = list(dict.fromkeys(each["relay"] for each in differences))
    grid = stored.layout.grid
    held = zip(grid.relays.id[grid.groups.relay].tolist(), grid.groups.group.tolist(), strict=True)
    not_compared = [
        {"relay": name, "group": number}
        for name, number in held
        if name not in gathered.relays or number not in gathered.relays[name].groups
    ]
    return reading_document(gathered) | {"drifted": drifted, "differences": differences, "not_compared": not_compared}


def _differences(stored: StoredGroups, gathered: Gathered) -> list[dict[str, Any]]:
    rows = stored.layout.grid.relays.index
    return [
        {"relay": name, "group": number, **asdict(drift)}
        for name, relay in gathered.relays.items()
        for number, group in sorted(relay.groups.items())
        for drift in drifts_between(group, held_group(stored, rows[name], number) if name in rows else None)
    ]


def _import(stored: StoredGroups, gathered: Gathered, out: Path) -> dict[str, Any]:
    tables = imported_tables(stored, gathered)
    written = []
    if gathered.relays:
        out.mkdir(parents=True, exist_ok=True)
        tables.write(out)
        written = [str(out / name) for name in _FILES]
    return reading_document(gathered) | {
        "written": written,
        "schemes": tables.rows["relay_schemes"],
        "schemes_to_add": tables.schemes_to_add,
    }
