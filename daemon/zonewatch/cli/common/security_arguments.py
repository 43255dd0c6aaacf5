"""What the security commands share: their flags, and finding what the user names."""

from collections.abc import Iterable, Mapping
from typing import Annotated

import numpy as np
import typer

from zonewatch.grid.arrays import Ints
from zonewatch.inputs.errors import Problem, did_you_mean, raise_if_any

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


def rows_named(names: Iterable[str], index: Mapping[str, int], what: str, flag: str) -> Ints:
    names = list(names)
    unknown = (name for name in names if name not in index)
    raise_if_any(
        Problem(f"the grid has no {what} {it!r}", place=flag, remedy=did_you_mean(it, index)) for it in unknown
    )
    return np.array([index[name] for name in names], dtype=np.intp)
