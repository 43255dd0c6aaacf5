"""zonewatch settings: the zones that every distance relay needs."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from zonewatch.cli.common.arguments import GridArgument, InfeedOption, JsonOption, StateFlags, new_app, with_flags
from zonewatch.cli.common.output import print_json, print_table, say
from zonewatch.cli.common.plot_file import check_plot_file
from zonewatch.cli.settings.explanation import show_explanation
from zonewatch.inputs.errors import InputError
from zonewatch.protection.distance.engine import DistanceEngine
from zonewatch.protection.distance.settings import DistanceSettings

app = new_app()

COLUMNS = {
    "id": "relay",
    "x1_ohm": "X1",
    "r1pp_ohm": "R1pp",
    "r1pe_ohm": "R1pe",
    "x2_ohm": "X2",
    "r2pp_ohm": "R2pp",
    "r2pe_ohm": "R2pe",
    "t2_s": "t2 s",
    "x3_ohm": "X3",
    "rule": "rule",
    "limit": "limit",
}


@app.command()
@with_flags
def settings(
    grid: GridArgument,
    flags: StateFlags,
    infeed: InfeedOption = None,
    relay: Annotated[
        str | None, typer.Option("--explain", metavar="RELAY", help="Show every step for one relay.")
    ] = None,
    plot_file: Annotated[
        Path | None, typer.Option("--plot", metavar="FILE", help="With --explain: an R-X plot as .png, .svg or .pdf.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Zone settings of every distance relay, and how far they have moved from those of the normal topology."""
    if plot_file:
        if relay is None:
            raise InputError("--plot needs --explain RELAY")
        check_plot_file(plot_file)
    overrides = {"protection": {"infeed": infeed}}
    study = flags.study(grid, overrides)
    row = None if relay is None else study.grid.relays.row_of(relay)
    found = DistanceEngine(study.grid, study.config.faults, study.config.protection).exactly(study.snapshot)
    if row is not None:
        show_explanation(found, row, plot_file, as_json)
        return
    records = [found.record(row) for row in range(len(study.grid.relays))]
    if as_json:
        print_json({"relays": records, "assumptions": found.assumptions})
    else:
        _print_settings(found, records, switched=bool(study.snapshot.abnormal_breakers))


def _print_settings(found: DistanceSettings, records: list[dict[str, Any]], switched: bool) -> None:
    graded = np.count_nonzero(found.quantities.graded_by_time)
    say(f"{found.ok.sum()} of {len(records)} relays have settings, {graded} of them graded by time.", "bold")
    headings, rows = list(COLUMNS.values()), [[record[key] for key in COLUMNS] for record in records]
    order = np.argsort(~found.ok, kind="stable")
    if switched:
        bands = np.bincount(found.changes.band, minlength=5)
        say(f"Against the normal topology: {bands[4]} in band 4, {bands[3]} in band 3 and {bands[2]} in band 2.")
        zone2 = found.changes.pct[:, 3:]
        most = zone2[np.arange(len(zone2)), np.abs(zone2).argmax(axis=1)]
        order = np.lexsort((-np.abs(most), -found.changes.band))
        headings += ["change %:+.1f", "band"]
        rows = [[*row, pct, record["band"]] for row, pct, record in zip(rows, most, records, strict=True)]
    notes = [
        ", ".join(flag for flag in record["flags"] if flag != "unrated")
        if record["status"] == "ok"
        else record["status"]
        for record in records
    ]
    print_table([*headings, "notes"], ([*rows[row], notes[row]] for row in order))
    say("Primary ohms, resistance per loop. --explain RELAY shows every step.")
    if unrated := np.count_nonzero(found.flags["unrated"]):
        say(f"Not checked against load, as their lines have no rating: {unrated} relays", "yellow")
    for assumption in found.assumptions:
        say(f"Assumed: {assumption}", "yellow")
