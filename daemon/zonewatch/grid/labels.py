"""Plant, named as an operator knows it. Alarms and advice share these, so that one line never has two names."""

from zonewatch.grid.model import Grid
from zonewatch.grid.relay_schemes import SCHEME_WORDS


def branch_label(grid: Grid, row: int) -> str:
    """By its own name, or else by its stations, and always with its id."""
    branches = grid.branches
    ends = grid.buses.name[[branches.from_bus[row], branches.to_bus[row]]]
    return _label(branches.kind[row], branches.id[row], branches.name[row] or (" - ".join(ends) if all(ends) else ""))


def breaker_label(grid: Grid, number: int) -> str:
    """The plant that a breaker switches."""
    breakers = grid.breakers
    if number < breakers.generators.start:
        return branch_label(grid, number % len(grid.branches))
    if number >= breakers.channels.start:
        schemes, row = grid.relay_schemes, number - breakers.channels.start
        line = branch_label(grid, schemes.line[row])
        return f"the {SCHEME_WORDS[schemes.kind[row]]} channel {schemes.id[row]} of {line}"
    if number < breakers.switches.start:
        kind, name = "generator", grid.generators.name[number - breakers.generators.start]
    elif number < breakers.earthing.start:
        row = number - breakers.switches.start
        kind, name = grid.switches.kind[row], grid.switches.name[row]
    else:
        kind, name = "earthing switch", ""
    label, station = _label(kind, breakers.id[number], name), grid.bus_label(breakers.bus[number])
    return label if station in name else f"{label} at {station}"


def state_label(grid: Grid, number: int, closed: bool) -> str:
    """That plant with its state: "line 1-2-1 open", or "the POTT channel C1 of line 1-2-1 lost"."""
    words = ("lost", "in service") if number >= grid.breakers.channels.start else ("open", "closed")
    return f"{breaker_label(grid, number)} {words[int(closed)]}"


def outage_label(grid: Grid, name: str) -> str:
    known = name in grid.branches.index or name in grid.generators.index
    return breaker_label(grid, grid.breakers.find(name)[0]) if known else name


def _label(kind: str, id_: str, name: str) -> str:
    if name in ("", id_):
        return f"{kind} {id_}"
    return f"{name} ({id_})" if name.lower().split()[:1] == [kind] else f"{kind} {name} ({id_})"
