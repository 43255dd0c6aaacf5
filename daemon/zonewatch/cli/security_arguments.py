"""What the commands flow, screen and factors share: their flags, and finding what the user names."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Annotated, Any

import numpy as np
import typer

from zonewatch.cli.output import print_table, say
from zonewatch.grid.arrays import Ints
from zonewatch.inputs.errors import InputError, Problem, did_you_mean

QLimitsOption = Annotated[
    bool | None,
    typer.Option(
        "--q-limits/--no-q-limits", help="Whether generators keep to their reactive limits; they do by default."
    ),
]
SlackOption = Annotated[
    bool | None,
    typer.Option(
        "--distributed-slack/--single-slack", help="Whether all units share the mismatch, or the reference takes it."
    ),
]
AllRowsOption = Annotated[bool, typer.Option("--all", help="Print every row of long tables.")]

ROWS_SHOWN = 40


def rows_named(names: Iterable[str], index: Mapping[str, int], what: str, flag: str) -> Ints:
    names = list(names)
    if unknown := [name for name in names if name not in index]:
        raise InputError(
            *(
                Problem(f"the grid has no {what} {name!r}", place=flag, remedy=did_you_mean(name, index))
                for name in unknown
            )
        )
    return np.array([index[name] for name in names], dtype=np.intp)


def records(**columns: Any) -> list[dict[str, Any]]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def print_rows(title: str, headings: Mapping[str, str], rows: list[dict[str, Any]], every: bool) -> None:
    """The first rows, or all of them. `headings` are by the rows' keys. Nothing is printed for no rows."""
    if not rows:
        return
    shown = rows if every else rows[:ROWS_SHOWN]
    say()
    print_table(list(headings.values()), ([row[key] for key in headings] for row in shown), title)
    if len(shown) < len(rows):
        say(f"and {len(rows) - len(shown):,} more: --all prints them", "dim")


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        say(f"Note: {note}.", "yellow")
