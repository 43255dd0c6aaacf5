"""Plant, named as an operator knows it. Alarms and advice share these, so that one line never has two names."""

from collections.abc import Iterable

import numpy as np

from zonewatch.grid.arrays import Bools, Ints
from zonewatch.grid.model import Grid
from zonewatch.grid.relay_schemes import SCHEME_WORDS
from zonewatch.inputs.listing import listed


def branch_label(grid: Grid, row: int) -> str:
    """By its own name, or else by its stations, and always with its id."""
    branches = grid.branches
    ends = grid.buses.name[[branches.from_bus[row], branches.to_bus[row]]]
    return _label(branches.kind[row], branches.id[row], branches.name[row] or (" - ".join(ends) if all(ends) else ""))


def line_sections(grid: Grid, branch: int) -> Ints:
    """The sections that an operator knows as one line with this branch. Those of a radial feeder each stand alone."""
    lines = grid.lines
    if lines.is_plain[branch] or grid.breakers.normally_closed[lines.terminals(branch)].sum() < 2:
        return np.array([branch], dtype=np.intp)
    return np.flatnonzero(lines.line_of == lines.line_of[branch])


def line_label(grid: Grid, branch: int) -> str:
    """The whole line of a branch. One of several sections goes by its terminals, and the id of its first section."""
    sections = line_sections(grid, branch)
    if len(sections) == 1:
        return branch_label(grid, branch)
    buses = grid.breakers.bus[grid.lines.terminals(branch)].tolist()
    stations = " - ".join(grid.buses.name[bus] or grid.buses.id[bus] for bus in buses)
    return f"line {stations} ({grid.branches.id[sections[0]]} and {len(sections) - 1} more)"


def breaker_label(grid: Grid, number: int) -> str:
    """The plant that a breaker switches."""
    breakers = grid.breakers
    if number < breakers.generators.start:
        return branch_label(grid, number % len(grid.branches))
    if number >= breakers.channels.start:
        schemes, row = grid.relay_schemes, number - breakers.channels.start
        line = line_label(grid, schemes.line[row])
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


def plant_labels(grid: Grid, numbers: Iterable[int]) -> list[str]:
    """The plant that these breakers switch, each once. Several terminals of one line stand for the whole line."""
    labels: dict[str, list[int]] = {}
    for number in numbers:
        is_terminal = number < grid.breakers.to_ends.stop and grid.lines.has_breaker[number]
        label = line_label(grid, number % len(grid.branches)) if is_terminal else breaker_label(grid, number)
        labels.setdefault(label, []).append(number)
    return [label if len(own) > 1 else breaker_label(grid, own[0]) for label, own in labels.items()]


def restoring_label(grid: Grid, names: list[str], as_plant: bool = False) -> str:
    """What ends an outage of these breakers and channels. It completes "before ...". An unknown id stays as it is."""
    index, channels = grid.breakers.switchgear_index, grid.breakers.channel_index
    breakers = [name for name in names if name not in channels]
    if as_plant:
        unknown = [name for name in breakers if name not in index]
        breakers = plant_labels(grid, [index[name] for name in breakers if name in index]) + unknown
    parts = [f"closing {listed(breakers)}"] if breakers else []
    parts += [f"the return of channel {name}" for name in names if name in channels]
    return " or ".join(parts)


def state_labels(grid: Grid, numbers: list[int], closed: Bools) -> list[str]:
    """That plant with its states: "line 1-2-1 open", or "the POTT channel C1 of line 1-2-1 lost"."""
    by_state: dict[str, list[int]] = {}
    for number in numbers:
        words = ("lost", "in service") if number >= grid.breakers.channels.start else ("open", "closed")
        by_state.setdefault(words[int(closed[number])], []).append(number)
    return [f"{label} {state}" for state, own in by_state.items() for label in plant_labels(grid, own)]


def outage_label(grid: Grid, name: str) -> str:
    known = name in grid.branches.index or name in grid.generators.index
    return breaker_label(grid, grid.breakers.find(name)[0]) if known else name


def _label(kind: str, id_: str, name: str) -> str:
    if name in ("", id_):
        return f"{kind} {id_}"
    return f"{name} ({id_})" if name.lower().split()[:1] == [kind] else f"{kind} {name} ({id_})"
