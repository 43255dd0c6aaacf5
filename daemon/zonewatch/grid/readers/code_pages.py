"""Models in a code page that nobody named. They load if it touches only comments and the names for people."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from zonewatch.grid.model import TABLES, Grid, Note
from zonewatch.inputs.errors import InputError
from zonewatch.inputs.text import GAP, WITH_GAPS, CodePageError

_FOR_PEOPLE = ("name", "substation")


def read_despite_code_page(read: Callable[[str | None], Grid], encoding: str | None) -> Grid:
    """Names that cannot be read are left out and not guessed, so that `init` never stores a garbled one."""
    try:
        return read(encoding)
    except CodePageError as error:
        unnamed = error
    try:
        grid = read(WITH_GAPS)
    except InputError as error:
        others = (problem for problem in error.problems if GAP not in str(problem))
        raise InputError(*unnamed.problems, *others) from None
    changed: dict[str, Any] = {}
    for name in TABLES:
        table = getattr(grid, name)
        for column in (column for column, declared in table.columns().items() if declared.kind == "text"):
            values = getattr(table, column)
            if any(gaps := [GAP in text for text in values.tolist()]):
                if column not in _FOR_PEOPLE:
                    raise unnamed
                changed[name] = table = table.with_columns(**{column: np.where(gaps, "", values)})
    if changed:
        changed["notes"] = (*grid.notes, Note("warning", f"names that cannot be read are left out: {unnamed}"))
    return replace(grid, **changed)
