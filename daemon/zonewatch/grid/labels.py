"""Plant, named as an operator knows it. Alarms and advice share these, so that one line never has two names."""

from __future__ import annotations

from zonewatch.grid.model import Grid


def branch_label(grid: Grid, row: int) -> str:
    """By its own name, or else by its stations, and always with its id."""
    branches = grid.branches
    ends = grid.buses.name[[branches.from_bus[row], branches.to_bus[row]]]
    kind, known_as = branches.kind[row], branches.name[row] or (" - ".join(ends) if all(ends) else "")
    if not known_as:
        return f"{kind} {branches.id[row]}"
    label = f"{known_as} ({branches.id[row]})"
    return label if known_as.lower().startswith(kind) else f"{kind} {label}"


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
    return f"{kind} {breakers.id[number]} at {grid.bus_label(breakers.bus[number])}"


def outage_label(grid: Grid, name: str) -> str:
    known = name in grid.branches.index or name in grid.generators.index
    return breaker_label(grid, grid.breakers.find(name)[0]) if known else name
