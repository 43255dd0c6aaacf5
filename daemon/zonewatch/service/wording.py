"""Plant and switching, named as an operator knows them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from zonewatch.grid.arrays import Bools
from zonewatch.grid.model import Grid
from zonewatch.inputs.listing import listed


def branch_label(grid: Grid, row: int) -> str:
    branches, names = grid.branches, grid.buses.name
    ends = names[branches.from_bus[row]], names[branches.to_bus[row]]
    return f"{branches.kind[row]} {branches.id[row]}" + (f" ({ends[0]} to {ends[1]})" if all(ends) else "")


def breaker_label(grid: Grid, number: int) -> str:
    """The plant that a breaker switches."""
    breakers = grid.breakers
    if number < breakers.generators.start:
        return branch_label(grid, number % len(grid.branches))
    if number < breakers.switches.start:
        kind = "generator"
    elif number < breakers.earthing.start:
        kind = grid.switches.kind[number - breakers.switches.start]
    else:
        kind = "earthing switch"
    station = grid.buses.name[breakers.bus[number]]
    return f"{kind} {breakers.id[number]}" + (f" ({station})" if station else "")


def outage_label(grid: Grid, name: str) -> str:
    known = name in grid.branches.index or name in grid.generators.index
    return breaker_label(grid, grid.breakers.find(name)[0]) if known else name


def switching_text(grid: Grid, before: Bools, after: Bools) -> str:
    parts = []
    for changed, verb in ((before & ~after, "opened"), (after & ~before, "closed")):
        if labels := list(dict.fromkeys(breaker_label(grid, number) for number in np.flatnonzero(changed).tolist())):
            parts.append(f"{some(labels, 2)} {verb}")
    return sentence("; ".join(parts))


def some(names: Sequence[str], most: int = 3) -> str:
    """As prose, so with "and" before the last even where none is left out."""
    return listed([*names[:most], f"{len(names) - most} more"] if len(names) > most else names)


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def with_clause(text: str, clause: str) -> str:
    """Add to a sentence, keeping it one."""
    return f"{text.rstrip('.')}; {clause}."
