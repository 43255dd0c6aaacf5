"""zonewatch init: a working site folder, with a configuration that explains itself and tables to edit."""

import os
import re
import shlex
from pathlib import Path
from typing import Annotated

import typer

from zonewatch.cli.common.arguments import GridArgument, JsonOption, ModelFlags, Study, new_app, with_flags
from zonewatch.cli.common.output import print_json, print_table, say
from zonewatch.config.loading import SITE_FILE
from zonewatch.config.template import config_text
from zonewatch.grid.writing import Sheets, tables_to_edit, whole_grid
from zonewatch.inputs.errors import InputError, Problem
from zonewatch.inputs.writing import write_csv, write_workbook

app = new_app()

FolderArgument = Annotated[
    Path | None, typer.Argument(metavar="[FOLDER]", help="Where to write; by default NAME-site.")
]
XlsxOption = Annotated[bool, typer.Option("--xlsx", help="Write one workbook in place of CSV files. Best for Excel.")]
ConvertOption = Annotated[
    bool, typer.Option("--convert", help="Write the whole grid as tables, so that the site needs the model no more.")
]


@app.command()
@with_flags
def init(
    flags: ModelFlags,
    grid: GridArgument,
    folder: FolderArgument = None,
    xlsx: XlsxOption = False,
    convert: ConvertOption = False,
    as_json: JsonOption = False,
) -> None:
    """Write a site folder for a grid: a commented configuration, and tables that are filled in for editing.

    Nothing is ever overwritten. Until it is edited, the site gives the same results as the model.
    """
    study = flags.study(grid)
    folder = folder or Path(re.sub(r"[^\w-]+", "_", study.grid.name).strip("_-")[:100] + "-site")
    site, target = folder / SITE_FILE, folder / (("grid" if convert else "tables") + (".xlsx" if xlsx else ""))
    if taken := [path for path in (site, target) if os.path.lexists(path)]:
        remedy = "Name another folder, or move it away: init overwrites nothing."
        raise InputError(*(Problem("it exists already", str(path), remedy=remedy) for path in taken))
    sheets = whole_grid(study.grid) if convert else tables_to_edit(study.grid)
    folder.mkdir(parents=True, exist_ok=True)
    files = _write_tables(target, sheets, xlsx)
    with site.open("x", encoding="utf-8") as stream:
        stream.write(_site_text(study, folder, target, convert))
    if as_json:
        print_json({"folder": str(folder), "files": [str(file) for file in (site, *files)]})
        return
    say(f"Wrote {site} and {target}", "bold")
    print_table(["Table", "Rows"], [(name, len(rows)) for name, (_, rows) in sheets.items()])
    say()
    say("Fill in what you know. What stays empty is assumed, and results say so. Then:")
    say(f"  zonewatch check {shlex.quote(str(folder))}")
    say(f"  zonewatch run --config {shlex.quote(str(site))}")


def _write_tables(target: Path, sheets: Sheets, xlsx: bool) -> list[Path]:
    if xlsx:
        write_workbook(target, sheets)
        return [target]
    target.mkdir()
    for name, (headings, rows) in sheets.items():
        write_csv(target / f"{name}.csv", headings, rows)
    return [target / f"{name}.csv" for name in sheets]


def _site_text(study: Study, folder: Path, target: Path, convert: bool) -> str:
    given = study.config.grid
    changed = {"path": target, "tables": ()} if convert else {"tables": (*given.tables, target)}
    config = study.config.model_copy(update={"grid": given.model_copy(update=changed)})
    here = folder.resolve()

    def spell_path(path: Path) -> str:
        """Relative for what lies in or beside the site, and so is likely to move with it."""
        path = path.parent.resolve() / path.name
        return Path(os.path.relpath(path, here) if path.is_relative_to(here.parent) else path).as_posix()

    return config_text(config, spell_path)
