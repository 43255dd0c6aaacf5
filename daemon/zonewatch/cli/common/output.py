"""Printing for people and for programs. Users' text is never read as markup or as terminal codes."""

import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from zonewatch.inputs.jsontext import plain, to_json
from zonewatch.inputs.printable import printable

ROWS_SHOWN = 40


def print_json(document: Any) -> None:
    print(to_json(document))


def say(text: str = "", style: str = "") -> None:
    Console(highlight=False, soft_wrap=True).print(Text(printable(text), style=style))


def warn(text: str) -> None:
    """On standard error, so that it is safe beside --json."""
    print(printable(text), file=sys.stderr)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[Any]], title: str = "") -> None:
    """Aligned columns that are never cut. A heading may end in a format for its numbers: "Ik kA:.2f"."""
    names, formats = zip(*(heading.partition(":")[::2] for heading in headings), strict=True)
    values = [plain(list(row)) for row in rows]
    cells = [[_cell(value, form) for value, form in zip(row, formats, strict=True)] for row in values]
    widths = [max(map(cell_len, column)) for column in zip(names, *cells, strict=True)]
    numeric = [any(type(row[column]) in (int, float) for row in values) for column in range(len(names))]

    def line(row: Sequence[str]) -> str:
        padded = []
        for cell, width, right in zip(row, widths, numeric, strict=True):
            gap = " " * (width - cell_len(cell))
            padded.append(gap + cell if right else cell + gap)
        return "  ".join(padded).rstrip()

    if title:
        say(title, "bold")
    say(line(names), "bold")
    print("\n".join([line(["-" * width for width in widths]), *map(line, cells)]))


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


def _cell(value: Any, form: str) -> str:
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float) and math.isfinite(value):
        shown = format(value, form or ".2f")
        return shown.removeprefix("-") if not shown.strip("-0.") else shown
    return printable(str(value))
